package tunnel

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
	"golang.zx2c4.com/wireguard/tun"
)

// plainFramer moves single, finished packets through wireguard-go.
type plainFramer struct {
	device  tun.Device
	poll    [1]unix.PollFd
	in, out [1][]byte
	sizes   [1]int
}

func newPlainFramer(device tun.Device, fd int) *plainFramer {
	return &plainFramer{
		device: device,
		poll:   [1]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}},
		in:     [1][]byte{make([]byte, maxFrame)},
	}
}

func (p *plainFramer) read() (Frame, bool, error) {
	// Ask first, because a read that finds nothing allocates its error.
	if ready, _ := unix.Poll(p.poll[:], 0); ready <= 0 {
		return Frame{}, false, nil
	}
	_, err := p.device.Read(p.in[:], p.sizes[:], 0)
	switch {
	case err == nil:
		return Frame{Packet: p.in[0][:p.sizes[0]]}, true, nil
	case errors.Is(err, os.ErrClosed):
		return Frame{}, false, err
	}
	// Read also reports the faults of the link's event listener, which do not
	// keep packets from flowing.
	return Frame{}, false, nil
}

func (p *plainFramer) write(f Frame) error {
	p.out[0] = f.Packet
	_, err := p.device.Write(p.out[:], 0)
	return err
}
