package tunnel

import (
	"cmp"
	"encoding/binary"

	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/netstack/packet"
)

// Frame is what crosses the TUN at once: an IP packet, or a burst of one flow's
// UDP datagrams or TCP segments behind a single set of headers.
type Frame struct {
	Packet []byte
	// SegmentSize is the payload size of each datagram of a burst but the
	// last, which may be shorter. It is zero for a single packet.
	SegmentSize int
	// Checksum is set if the sender left the transport checksum unfinished,
	// as it always is in a burst.
	Checksum Partial
	// Burst is the kernel's GSO type for a burst of TCP, and zero for UDP.
	Burst uint8
}

// Partial locates an unfinished checksum. The zero value means there is none.
type Partial struct {
	// Start is where the transport header begins, and Offset where the
	// checksum lies within it.
	Start, Offset uint16
}

const udpChecksumOffset, tcpChecksumOffset = 6, 16

// Segments is the number of datagrams in the frame, whose parsed form is udp.
func (f *Frame) Segments(udp *packet.UDP) int { return f.Parts(len(udp.Payload)) }

// Parts is the number of packets in the frame, whose payload has size bytes.
func (f *Frame) Parts(size int) int {
	if f.SegmentSize == 0 {
		return 1
	}
	return max(1, (size+f.SegmentSize-1)/f.SegmentSize)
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
	// part is where it lay in a burst, while unmended says that its headers are the burst's.
	part          packet.Part
	unmended, tcp bool
}

func (f *Frame) whole(buf []byte) Piece {
	return Piece{frame: Frame{Packet: append(buf[:0], f.Packet...), Checksum: f.Checksum}}
}

// Cut copies the datagrams from number from up to to into buf.
func (f *Frame) Cut(buf []byte, udp *packet.UDP, from, to int) Piece {
	if f.SegmentSize == 0 {
		return f.whole(buf)
	}
	p := Piece{part: packet.Part{Index: from}, unmended: true}
	p.frame.Packet = append(append(buf[:0], udp.Headers...), f.Payload(udp, from, to)...)
	if to-from > 1 {
		p.frame.SegmentSize = f.SegmentSize
	}
	return p
}

// CutTCP copies segment i of the frame, whose parsed form is tcp, into buf.
func (f *Frame) CutTCP(buf []byte, tcp *packet.TCP, i int) Piece {
	if f.SegmentSize == 0 {
		return f.whole(buf)
	}
	p := Piece{part: packet.Part{Index: i, Offset: i * f.SegmentSize}, unmended: true, tcp: true}
	end := min(p.part.Offset+f.SegmentSize, len(tcp.Payload))
	if end < len(tcp.Payload) {
		p.part.Clear |= packet.FIN | packet.PSH
	}
	if i > 0 && f.Burst&unix.VIRTIO_NET_HDR_GSO_ECN != 0 {
		p.part.Clear |= packet.CWR
	}
	p.frame.Packet = append(append(buf[:0], tcp.Headers...), tcp.Payload[p.part.Offset:end]...)
	return p
}

// Frame returns the piece, ready to be written.
func (p *Piece) Frame() Frame {
	switch {
	case p.unmended && p.tcp:
		p.frame.Checksum = Partial{uint16(packet.ResizeTCP(p.frame.Packet, p.part)), tcpChecksumOffset}
	case p.unmended:
		p.frame.Checksum = Partial{uint16(packet.Resize(p.frame.Packet, p.part.Index)), udpChecksumOffset}
	}
	p.unmended = false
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
	switch h[1] &^ unix.VIRTIO_NET_HDR_GSO_ECN {
	case unix.VIRTIO_NET_HDR_GSO_TCPV4, unix.VIRTIO_NET_HDR_GSO_TCPV6:
		f.Burst = h[1]
		fallthrough
	case unix.VIRTIO_NET_HDR_GSO_UDP_L4:
		f.SegmentSize = int(binary.NativeEndian.Uint16(h[4:]))
	}
	return f
}

func (h *virtioHeader) encode(f *Frame) {
	const udpHeaderSize = 8 // the kernel reads on into a TCP header by itself
	*h = virtioHeader{}
	if f.Checksum != (Partial{}) {
		h[0] = unix.VIRTIO_NET_HDR_F_NEEDS_CSUM
		binary.NativeEndian.PutUint16(h[6:], f.Checksum.Start)
		binary.NativeEndian.PutUint16(h[8:], f.Checksum.Offset)
	}
	if f.SegmentSize != 0 {
		h[1] = cmp.Or(f.Burst, unix.VIRTIO_NET_HDR_GSO_UDP_L4)
		binary.NativeEndian.PutUint16(h[2:], f.Checksum.Start+udpHeaderSize)
		binary.NativeEndian.PutUint16(h[4:], uint16(f.SegmentSize))
	}
}
