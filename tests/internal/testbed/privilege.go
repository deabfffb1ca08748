package testbed

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"syscall"

	"github.com/vishvananda/netlink"
)

const (
	tunDevice = "/dev/net/tun"
	// insideVariable marks the process that Enter started.
	insideVariable = "PEMI_LAB_USERNS"
)

// ErrNeedsRoot ends an error of [Enter] that sudo would mend.
var ErrNeedsRoot = errors.New("run it with sudo")

// Enter gets the privileges that a testbed needs. For root it does nothing. For
// others it runs the program again in a user namespace and exits with its
// status, so it must come before any other work. An error says what to do.
func Enter() error {
	if os.Getenv(insideVariable) != "" {
		// Go decides once, on loopback, whether the machine has IPv6.
		if err := netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "lo"}}); err != nil {
			return fmt.Errorf("this system gives user namespaces no network privileges (%w); %w", err, ErrNeedsRoot)
		}
	}
	tun, err := os.OpenFile(tunDevice, os.O_RDWR, 0)
	if errors.Is(err, os.ErrPermission) && os.Geteuid() != 0 {
		return fmt.Errorf("%w; %w", err, ErrNeedsRoot)
	} else if err != nil {
		return fmt.Errorf("%w; run `sudo modprobe tun`, or give the container that device", err)
	}
	tun.Close()
	if os.Geteuid() != 0 {
		return rerunInUserNamespace()
	}
	err = visit(func() error { return syscall.Unshare(syscall.CLONE_NEWNET) }, func() error { return nil })
	if err != nil {
		return fmt.Errorf("cannot create a network namespace (%w); a container needs CAP_SYS_ADMIN and CAP_NET_ADMIN", err)
	}
	return nil
}

func rerunInUserNamespace() error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	cmd := exec.Command(self, os.Args[1:]...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	cmd.Env = append(os.Environ(), insideVariable+"=1")
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}},
		Pdeathsig:   syscall.SIGKILL,
	}
	runtime.LockOSThread() // the parent-death signal follows this thread
	defer runtime.UnlockOSThread()
	if err := cmd.Start(); err != nil {
		return fmt.Errorf("cannot create a user namespace (%w); %w", err, ErrNeedsRoot)
	}
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT)
	go func() {
		for received := range signals {
			_ = cmd.Process.Signal(received) // it may have exited
		}
	}()
	_ = cmd.Wait() // the status tells
	os.Exit(cmd.ProcessState.ExitCode())
	return nil
}
