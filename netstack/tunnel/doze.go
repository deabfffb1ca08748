package tunnel

import (
	"errors"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// minDoze is the shortest wait that is left to Go's poller.
	minDoze = 50 * time.Millisecond
	// dozeMargin covers the lateness of Go's timers.
	dozeMargin = 2 * time.Millisecond
)

// dozer waits in Go's poller. That is slower to wake than ppoll, but it lets the
// runtime's monitor thread sleep, which spins for a while after each blocking
// system call. The descriptors are armed only for a doze, so that traffic does
// not wake the poller as well.
type dozer struct {
	file    *os.File
	conn    syscall.RawConn
	epoll   int
	watched []int
	events  [2]unix.EpollEvent
	isReady func(uintptr) bool
}

func (z *dozer) open(watched ...int) (err error) {
	if z.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return os.NewSyscallError("epoll_create1", err)
	}
	z.watched, err = watched, unix.SetNonblock(z.epoll, true)
	z.file = os.NewFile(uintptr(z.epoll), "epoll")
	conn, connErr := z.file.SyscallConn()
	if err = errors.Join(err, connErr); err != nil {
		z.file.Close()
		return err
	}
	z.conn = conn
	z.isReady = func(uintptr) bool {
		ready, _ := unix.EpollWait(z.epoll, z.events[:], 0)
		return ready > 0
	}
	return nil
}

// doze returns when a descriptor is readable, or after d. After any error it
// returns at once, and leaves the waiting to its caller.
func (z *dozer) doze(d time.Duration) {
	err := z.file.SetReadDeadline(time.Now().Add(d))
	z.events[0].Events = unix.EPOLLIN
	for _, fd := range z.watched {
		err = errors.Join(err, unix.EpollCtl(z.epoll, unix.EPOLL_CTL_ADD, fd, &z.events[0]))
	}
	if err == nil {
		_ = z.conn.Read(z.isReady) // fails at the deadline
	}
	for _, fd := range z.watched {
		_ = unix.EpollCtl(z.epoll, unix.EPOLL_CTL_DEL, fd, nil)
	}
}
