package testbed

import (
	"errors"
	"fmt"
	"os"
	"syscall"
)

const tunDevice = "/dev/net/tun"

// ErrNeedsRoot is an error of [Check] that sudo would mend.
var ErrNeedsRoot = errors.New("the lab needs root, for network namespaces and BPF")

// Check finds out whether testbeds can run here. An error says what to do.
func Check() error {
	if os.Geteuid() != 0 {
		return ErrNeedsRoot
	}
	tun, err := os.OpenFile(tunDevice, os.O_RDWR, 0)
	if err != nil {
		return fmt.Errorf("%w; run `sudo modprobe tun`, or give the container that device", err)
	}
	tun.Close()
	err = visit(func() error { return syscall.Unshare(syscall.CLONE_NEWNET) }, func() error { return nil })
	if err != nil {
		return fmt.Errorf("cannot create a network namespace (%w); a container must be privileged", err)
	}
	return nil
}
