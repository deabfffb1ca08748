// Package emulator carries Ethernet frames between TAP devices with the delay,
// rate, queue and loss of a [Link]. Since it drops the packets itself, it knows
// the truth: which were lost, which were repaired, and which copies were needless.
// Nothing of that reaches the hosts.
package emulator

import (
	"errors"
	"fmt"
	"runtime"
	"time"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// Now reads CLOCK_MONOTONIC, which every process of the lab shares.
func Now() time.Duration {
	return time.Since(clockOrigin) + clockAtOrigin
}

var clockAtOrigin, clockOrigin = func() (time.Duration, time.Time) {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // fails only for an unknown clock
	return time.Duration(now.Nano()), time.Now()
}()

// Emulator runs segments on one thread.
type Emulator struct {
	segments []*segment
	inputs   []input
	polled   []unix.PollFd // one for each input, then the stop event
	truth    *truth
	lateness lateness
	stop     int
	stopped  chan error
}

// input says where a descriptor's frames come from.
type input struct {
	segment *segment
	client  int // or fromUpstream
}

const fromUpstream = -1

// Start begins to carry frames. The caller closes the ports, after [Emulator.Close].
func Start(seed uint64, segments ...Segment) (*Emulator, error) {
	stop, err := unix.Eventfd(0, unix.EFD_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("start the link emulator: %w", err)
	}
	e := &Emulator{truth: newTruth(), stop: stop, stopped: make(chan error, 1)}
	for _, spec := range segments {
		s := newSegment(spec, seed, e.truth)
		e.segments = append(e.segments, s)
		e.watch(spec.Upstream.FD, input{s, fromUpstream})
		for client, port := range spec.Downstream {
			e.watch(port.FD, input{s, client})
		}
	}
	e.polled = append(e.polled, unix.PollFd{Fd: int32(stop), Events: unix.POLLIN})
	go func() { e.stopped <- e.run() }()
	return e, nil
}

func (e *Emulator) watch(fd int, from input) {
	e.inputs = append(e.inputs, from)
	e.polled = append(e.polled, unix.PollFd{Fd: int32(fd), Events: unix.POLLIN})
}

// Records returns the truth so far, in the order in which packets met their fate.
func (e *Emulator) Records() []Record { return e.truth.snapshot() }

// Close stops the links. Records stay readable.
func (e *Emulator) Close() error {
	if _, err := unix.Write(e.stop, []byte{1, 0, 0, 0, 0, 0, 0, 1}); err != nil {
		return fmt.Errorf("stop the link emulator: %w", err)
	}
	return errors.Join(<-e.stopped, unix.Close(e.stop))
}

// run waits in ppoll, because Go's timers are a millisecond coarse.
func (e *Emulator) run() error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	_ = unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0) // without it, frames are up to 50 µs late
	buffer := make([]byte, 1<<16)
	var timeout unix.Timespec
	for {
		var wait *unix.Timespec
		if due, ok := e.deliver(); ok {
			timeout = unix.NsecToTimespec(int64(max(0, due-Now())))
			wait = &timeout
		}
		if err := poll(e.polled, wait); err != nil && !errors.Is(err, unix.EINTR) {
			return fmt.Errorf("link emulator: %w", err)
		}
		if e.polled[len(e.inputs)].Revents != 0 {
			return nil
		}
		for i := range e.inputs {
			if e.polled[i].Revents != 0 {
				e.receive(i, buffer)
			}
		}
	}
}

// receive takes one frame, so that a busy port delays neither others nor deliveries.
func (e *Emulator) receive(index int, buffer []byte) {
	n, err := unix.Read(int(e.polled[index].Fd), buffer)
	if errors.Is(err, unix.EBADFD) {
		e.polled[index].Fd = -1 // the interface was deleted
	}
	if n < header.EthernetMinimumSize {
		return
	}
	if from := e.inputs[index]; from.client == fromUpstream {
		from.segment.fromUpstream(Now(), buffer[:n])
	} else {
		from.segment.carry(Now(), Up, from.client, buffer[:n])
	}
}

// deliver writes the frames that are due and returns when the next one is.
func (e *Emulator) deliver() (next time.Duration, ok bool) {
	for _, s := range e.segments {
		for direction := range s.flights {
			if due, waits := s.serve(Now(), Direction(direction)); waits && (!ok || due < next) {
				next, ok = due, true
			}
			flights := s.flights[direction]
			for ; len(flights) > 0; flights = flights[1:] {
				late := Now() - flights[0].due
				if late < 0 {
					break
				}
				e.lateness.add(late)
				_, _ = unix.Write(flights[0].fd, flights[0].frame) // an interface that is down hears nothing
				s.frames.release(flights[0].frame)
			}
			s.flights[direction] = flights
			if len(flights) > 0 && (!ok || flights[0].due < next) {
				next, ok = flights[0].due, true
			}
		}
	}
	return next, ok
}
