package steer

import (
	"fmt"
	"sync"

	"golang.org/x/sys/unix"
)

const tunPath = "/dev/net/tun"

// tap is our Ethernet device. Upstream packets get their link header on it, and
// control frames enter by it. It has no address, and it goes with the process.
type tap struct {
	name string

	mu   sync.RWMutex
	fd   int
	open bool
}

// tapName is the TUN's name with a suffix, cut to what the kernel allows.
func tapName(tun string) string {
	const suffix = "-eth"
	return tun[:min(len(tun), unix.IFNAMSIZ-1-len(suffix))] + suffix
}

// create makes the device, in place of one that somebody has deleted.
func (t *tap) create() error {
	request, err := unix.NewIfreq(t.name)
	if err != nil {
		return fmt.Errorf("%q cannot name a device: %w", t.name, err)
	}
	request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI | unix.IFF_TUN_EXCL)
	fd, err := unix.Open(tunPath, unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return fmt.Errorf("open %s: %w", tunPath, err)
	}
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
		_ = unix.Close(fd)
		return fmt.Errorf("create %s: %w", t.name, err)
	}
	t.close()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.fd, t.open = fd, true
	return nil
}

// write hands a frame to the kernel. It fails only while the device is down or
// gone, and then the lease runs out, which is the right outcome.
func (t *tap) write(frame []byte) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	if t.open {
		_, _ = unix.Write(t.fd, frame)
	}
}

func (t *tap) close() {
	t.mu.Lock()
	fd, open := t.fd, t.open
	t.open = false
	t.mu.Unlock()
	if open {
		_ = unix.Close(fd) // slow, so not under the lock
	}
}
