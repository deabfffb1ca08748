package tunnel

import (
	"encoding/binary"
	"errors"
	"os"
	"runtime"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// waiter sleeps in ppoll, because Go's timers are up to a millisecond late.
type waiter struct {
	polled  [2]unix.PollFd // the TUN and the bell
	bell    *os.File       // a File, so that a late Wake cannot hit a reused number
	timeout unix.Timespec
	count   [8]byte
	// brief is how much of a wait may keep the processor.
	brief time.Duration
	// idle says that a long wait has passed, and no frame has come since.
	idle  bool
	dozer dozer
	pace  pace
}

func (w *waiter) open(tunFD int) error {
	fd, err := unix.Eventfd(0, unix.EFD_CLOEXEC)
	if err != nil {
		return os.NewSyscallError("eventfd", err)
	}
	if runtime.GOMAXPROCS(0) > 1 { // or other goroutines would have none
		w.brief = 5 * time.Millisecond
	}
	w.bell = os.NewFile(uintptr(fd), "eventfd")
	w.polled = [2]unix.PollFd{{Fd: int32(tunFD), Events: unix.POLLIN}, {Fd: int32(fd), Events: unix.POLLIN}}
	if err := w.dozer.open(tunFD, fd); err != nil {
		return errors.Join(err, w.bell.Close())
	}
	return nil
}

func (w *waiter) close() error { return errors.Join(w.bell.Close(), w.dozer.file.Close()) }

// Wait returns when a frame can be read, Wake is called or d has passed, and
// now and then sooner. Under heavy traffic it lets frames gather for a fraction
// of a millisecond. It is exact only after [Pin].
func (w *waiter) Wait(d time.Duration) {
	if w.idle && d >= minDoze {
		start := time.Now()
		w.dozer.doze(d - dozeMargin)
		d -= time.Since(start)
	}
	w.polled[0].Revents, w.polled[1].Revents = 0, 0
	nap := min(w.pace.nap(time.Now()), d, w.brief)
	if nap > 0 {
		w.polled[0].Events = 0
		w.waitBriefly(nap)
		w.polled[0].Events = unix.POLLIN
	} else if brief := min(max(d, 0), w.brief); !w.waitBriefly(brief) && d > brief {
		w.timeout = unix.NsecToTimespec(int64(d - brief))
		_, _ = unix.Ppoll(w.polled[:], &w.timeout, nil) // a signal only ends it sooner
	}
	w.idle = nap <= 0 && w.polled[0].Revents == 0 && (w.idle || d >= minDoze)
	if w.polled[1].Revents != 0 {
		_, _ = w.bell.Read(w.count[:])
	}
}

// waitBriefly does not tell Go's scheduler, which would hand the thread's
// processor to another thread and back: that nearly doubles a packet's cost.
// The scheduler can still interrupt it with a signal. It reports whether it
// was woken.
func (w *waiter) waitBriefly(d time.Duration) bool {
	w.timeout = unix.NsecToTimespec(int64(d))
	ready, _, _ := unix.RawSyscall6(unix.SYS_PPOLL,
		uintptr(unsafe.Pointer(&w.polled)), uintptr(len(w.polled)), uintptr(unsafe.Pointer(&w.timeout)), 0, 0, 0)
	return ready != 0
}

// Wake ends the current or the next Wait.
func (w *waiter) Wake() {
	_, _ = w.bell.Write(binary.NativeEndian.AppendUint64(nil, 1)) // fails only after Close
}

// Pin gives the calling goroutine a thread that wakes on time, for as long as
// the goroutine lives. A kernel that refuses only makes it less exact.
func Pin() {
	runtime.LockOSThread()
	// By default the kernel may put a wake-up off by 50 µs.
	_ = unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0)
	// From Linux 6.12, a thread that asks for short slices is run sooner when
	// it wakes. It gets no more CPU time, and needs no privilege.
	if attr, err := unix.SchedGetAttr(0, 0); err == nil && attr.Policy == unix.SCHED_NORMAL {
		attr.Runtime = uint64(100 * time.Microsecond)
		_ = unix.SchedSetAttr(0, attr, 0)
	}
}

// Hurry follows [Pin], and puts the thread ahead of all ordinary work, at the
// lowest real-time priority. An ordinary thread can wait milliseconds for a busy
// core. It does nothing without the privilege, on a single core, or if the
// process was told to be nice.
func Hurry() {
	if attr, err := unix.SchedGetAttr(0, 0); err == nil && attr.Policy == unix.SCHED_NORMAL && attr.Nice <= 0 && runtime.GOMAXPROCS(0) > 1 {
		_ = unix.SchedSetAttr(0, &unix.SchedAttr{Policy: unix.SCHED_RR, Priority: 1, Flags: unix.SCHED_FLAG_RESET_ON_FORK}, 0)
	}
}
