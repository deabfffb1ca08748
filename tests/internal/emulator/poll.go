package emulator

import (
	"runtime"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

var reserved atomic.Bool

// Reserve raises GOMAXPROCS so that so many emulators can each keep a slot of
// Go's scheduler while they wait. Giving it up and getting it back thousands of
// times a second costs a sixth of a run's processor time.
func Reserve(emulators int) {
	runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + emulators)
	reserved.Store(true)
}

func poll(fds []unix.PollFd, timeout *unix.Timespec) error {
	if !reserved.Load() {
		_, err := unix.Ppoll(fds, timeout, nil)
		return err
	}
	// The runtime's preemption signal ends this wait when the collector needs it to.
	_, _, errno := unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&fds[0])), uintptr(len(fds)), uintptr(unsafe.Pointer(timeout)), 0, 0, 0)
	if errno != 0 {
		return errno
	}
	return nil
}
