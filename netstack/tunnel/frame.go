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

// Cut copies the datagrams from number from up to to into a frame of their
// own, which overwrites buf.
func (f *Frame) Cut(buf []byte, udp *packet.UDP, from, to int) Frame {
	buf = append(append(buf[:0], udp.Headers...), f.Payload(udp, from, to)...)
	if f.SegmentSize == 0 {
		// Whatever the IP packet holds beyond the datagram belongs to it too.
		return Frame{Packet: append(buf, f.Packet[len(buf):]...), Checksum: f.Checksum}
	}
	start := packet.Resize(buf, from)
	part := Frame{Packet: buf, Checksum: Partial{Start: uint16(start), Offset: udpChecksumOffset}}
	if to-from > 1 {
		part.SegmentSize = f.SegmentSize
	}
	return part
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
