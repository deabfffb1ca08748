package tunnel

import (
	"errors"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/netstack/packet"
)

// maxFrame is the largest IPv6 packet that is no jumbogram.
const maxFrame = 40 + 65535

// offloadFramer moves frames behind a virtio header. Its system calls never
// block, so they skip the Go scheduler.
type offloadFramer struct {
	fd int
	// refused is called when the kernel takes a burst only in pieces.
	refused func()

	in      [len(virtioHeader{}) + maxFrame]byte
	header  virtioHeader
	vectors [2]unix.Iovec
	piece   []byte
}

func (o *offloadFramer) read() (Frame, bool, error) {
	n, _, errno := unix.RawSyscall(unix.SYS_READ, uintptr(o.fd), uintptr(unsafe.Pointer(&o.in)), uintptr(len(o.in)))
	switch errno {
	case 0:
		return (*virtioHeader)(o.in[:]).decode(o.in[len(o.header):min(int(n), len(o.in))]), true, nil
	case unix.EAGAIN, unix.EINTR, unix.EINVAL: // EINVAL: one packet that virtio cannot describe
		return Frame{}, false, nil
	}
	return Frame{}, false, errno
}

func (o *offloadFramer) write(f Frame) error {
	err := o.writeWhole(&f)
	if err == nil || f.SegmentSize == 0 || !errors.Is(err, unix.EINVAL) {
		return err
	}
	udp, ok := packet.Parse(f.Packet)
	if !ok {
		return err
	}
	for i := range f.Segments(&udp) {
		piece := f.Cut(o.piece, &udp, i, i+1)
		single := piece.Frame()
		o.piece = single.Packet
		if err := o.writeWhole(&single); err != nil {
			return err
		}
	}
	o.refused()
	return nil
}

func (o *offloadFramer) writeWhole(f *Frame) error {
	o.header.encode(f)
	o.vectors[0].Base, o.vectors[1].Base = &o.header[0], unsafe.SliceData(f.Packet)
	o.vectors[0].SetLen(len(o.header))
	o.vectors[1].SetLen(len(f.Packet))
	_, _, errno := unix.RawSyscall(unix.SYS_WRITEV, uintptr(o.fd), uintptr(unsafe.Pointer(&o.vectors)), uintptr(len(o.vectors)))
	if errno != 0 {
		return errno
	}
	return nil
}
