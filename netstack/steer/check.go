package steer

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const tunPath = "/dev/net/tun"

// ErrRunning says that another router is steering in this network namespace.
var ErrRunning = errors.New("another pemi-router is already running: stop it with `pemi-router down`")

// Check reports, in one line with its remedy, what would keep [Start] from
// working: privileges, BPF, the TUN driver, or [ErrRunning]. It changes nothing,
// so a missing module shows only in Start.
func Check() error {
	// A lack of privileges is the cause to name, even if it shows first in the driver.
	driver := checkTUN(tunPath)
	if driver != nil && !errors.Is(driver, fs.ErrPermission) {
		return driver
	}
	routes, _, err := readIdleHost()
	if err != nil {
		return err
	}
	routes.Close()
	return driver
}

// Cleanup removes the filters that a killed router leaves, idle, on a kernel before 6.6.
// All else goes with the process that made it, however that ends. While a router
// runs, Cleanup returns [ErrRunning].
func Cleanup() error {
	routes, h, err := readIdleHost()
	if err != nil {
		return err
	}
	defer routes.Close()
	return removeLeftovers(routes, h)
}

// readIdleHost succeeds if we may steer and nobody does.
func readIdleHost() (*netlink.Handle, *host, error) {
	// The trial returns a pointer, which takes CAP_PERFMON. Without that, 6.1's verifier refuses our programs.
	trial, err := ebpf.NewProgram(&ebpf.ProgramSpec{
		Type: ebpf.SchedCLS, License: "MIT", Instructions: asm.Instructions{asm.Mov.Reg(asm.R0, asm.RFP), asm.Return()},
	})
	if errors.Is(err, unix.EPERM) || errors.Is(err, unix.EACCES) {
		return nil, nil, errors.New("steering packets needs the CAP_NET_ADMIN, CAP_BPF and CAP_PERFMON capabilities, outside any user namespace: run with sudo")
	} else if err != nil {
		return nil, nil, fmt.Errorf("this kernel loads no BPF program (%w): use Linux 6.1 or later, built with CONFIG_BPF_SYSCALL", err)
	}
	_ = trial.Close()
	routes, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, nil, fmt.Errorf("open a netlink socket: %w", err)
	}
	h, err := readLinks(routes)
	if err == nil && h.find(func(l *link) bool { return l.steersInto }) != nil {
		err = ErrRunning
	}
	if err != nil {
		routes.Close()
		return nil, nil, err
	}
	return routes, h, nil
}

func checkTUN(path string) error {
	fd, err := unix.Open(path, unix.O_RDWR|unix.O_CLOEXEC, 0)
	switch {
	case err == nil:
		return unix.Close(fd)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%s: %w: run with sudo, or give the container that device", path, fs.ErrPermission)
	}
	return fmt.Errorf("%s is not usable (%w): run `sudo modprobe tun`, or give the container that device", path, err)
}

// lacks explains the errors by which a kernel says that it has no such feature.
func lacks(feature, modules string, err error) error {
	for _, errno := range []unix.Errno{unix.ENOENT, unix.EOPNOTSUPP, unix.EPROTONOSUPPORT, unix.EAFNOSUPPORT, unix.EINVAL} {
		if errors.Is(err, errno) {
			return fmt.Errorf("this kernel lacks %s (%w): run `sudo modprobe -a %s`, or reboot if the kernel was just upgraded",
				feature, errno, modules)
		}
	}
	return fmt.Errorf("set up %s: %w", feature, err)
}
