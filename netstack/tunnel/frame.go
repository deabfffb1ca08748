package tunnel

import (
	"encoding/binary"

	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/netstack/packet"
)

// Frame is what crosses the TUN at once: an IP packet, or a burst of UDP
// datagrams of one flow behind a single set of headers.
type Frame struct {
	Packet []byte
	// SegmentSize is the payload size of each datagram of a burst but the
	// last, which may be shorter. It is zero for a single packet.
	SegmentSize int
	// Checksum is set if the sender left the transport checksum unfinished,
	// as it always is in a burst.
	Checksum Partial
}

// Partial locates an unfinished checksum. The zero value means there is none.
type Partial struct {
	// Start is where the transport header begins, and Offset where the
	// checksum lies within it.
	Start, Offset uint16
}

const udpChecksumOffset = 6

// Segments is the number of datagrams in the frame, whose parsed form is udp.
func (f *Frame) Segments(udp *packet.UDP) int {
	if f.SegmentSize == 0 {
		return 1
	}
	return max(1, (len(udp.Payload)+f.SegmentSize-1)/f.SegmentSize)
}

// Payload borrows the payload of the datagrams from number from up to to.
func (f *Frame) Payload(udp *packet.UDP, from, to int) []byte {
	if f.SegmentSize == 0 {
		return udp.Payload
	}
	return udp.Payload[from*f.SegmentSize : min(to*f.SegmentSize, len(udp.Payload))]
}

// Piece is some of a frame's datagrams, copied out. Its headers are mended only
// if it is sent, since most kept packets never are.
type Piece struct {
	frame Frame
	// first is the number that its first datagram had in a burst, or -1.
	first int
}

// Cut copies the datagrams from number from up to to into buf.
func (f *Frame) Cut(buf []byte, udp *packet.UDP, from, to int) Piece {
	if f.SegmentSize == 0 {
		return Piece{Frame{Packet: append(buf[:0], f.Packet...), Checksum: f.Checksum}, -1}
	}
	p := Piece{Frame{Packet: append(append(buf[:0], udp.Headers...), f.Payload(udp, from, to)...)}, from}
	if to-from > 1 {
		p.frame.SegmentSize = f.SegmentSize
	}
	return p
}

// Frame returns the piece, ready to be written.
func (p *Piece) Frame() Frame {
	if p.first >= 0 {
		start := packet.Resize(p.frame.Packet, p.first)
		p.frame.Checksum, p.first = Partial{Start: uint16(start), Offset: udpChecksumOffset}, -1
	}
	return p.frame
}

// virtioHeader is the struct virtio_net_hdr that precedes each frame when
// offload is on: flags, GSO type, and four numbers in the host's byte order.
type virtioHeader [10]byte

func (h *virtioHeader) decode(b []byte) Frame {
	f := Frame{Packet: b}
	if h[0]&unix.VIRTIO_NET_HDR_F_NEEDS_CSUM != 0 {
		f.Checksum = Partial{binary.NativeEndian.Uint16(h[6:]), binary.NativeEndian.Uint16(h[8:])}
	}
	if h[1] == unix.VIRTIO_NET_HDR_GSO_UDP_L4 {
		f.SegmentSize = int(binary.NativeEndian.Uint16(h[4:]))
	}
	return f
}

func (h *virtioHeader) encode(f *Frame) {
	const udpHeaderSize = 8
	*h = virtioHeader{}
	if f.Checksum != (Partial{}) {
		h[0] = unix.VIRTIO_NET_HDR_F_NEEDS_CSUM
		binary.NativeEndian.PutUint16(h[6:], f.Checksum.Start)
		binary.NativeEndian.PutUint16(h[8:], f.Checksum.Offset)
	}
	if f.SegmentSize != 0 {
		h[1] = unix.VIRTIO_NET_HDR_GSO_UDP_L4
		binary.NativeEndian.PutUint16(h[2:], f.Checksum.Start+udpHeaderSize)
		binary.NativeEndian.PutUint16(h[4:], uint16(f.SegmentSize))
	}
}
