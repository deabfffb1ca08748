package tunnel

import (
	"os"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// pipeWaiter waits on a pipe in place of a TUN.
func pipeWaiter(t testing.TB) (*waiter, *os.File) {
	readEnd, writeEnd, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	w := &waiter{}
	if err := w.open(int(readEnd.Fd())); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		readEnd.Close()
		writeEnd.Close()
		w.close()
	})
	return w, writeEnd
}

func TestWaitEndsForTheBellOrAFrame(t *testing.T) {
	const long = time.Minute
	w, frames := pipeWaiter(t)
	start := time.Now()
	w.Wake()
	w.Wait(long)
	w.Wait(0)
	if w.polled[1].Revents != 0 {
		t.Error("the bell rang twice")
	}
	time.AfterFunc(20*time.Millisecond, w.Wake)
	w.Wait(long)
	time.AfterFunc(20*time.Millisecond, w.Wake)
	w.Wait(long) // a doze, as is the next
	if _, err := frames.Write([]byte{1}); err != nil {
		t.Fatal(err)
	}
	w.Wait(long)
	if time.Since(start) >= long {
		t.Error("a wait ran its full time")
	}
}

func BenchmarkWaitLateness(b *testing.B) {
	const wait = 500 * time.Microsecond
	Pin()
	w, _ := pipeWaiter(b)
	var late []time.Duration
	for b.Loop() {
		due := time.Now().Add(wait)
		for time.Until(due) > 0 {
			w.Wait(time.Until(due))
		}
		late = append(late, time.Since(due))
	}
	slices.Sort(late)
	b.ReportMetric(float64(late[len(late)/2].Microseconds()), "µs-p50")
	b.ReportMetric(float64(late[len(late)*99/100].Microseconds()), "µs-p99")
}

func TestHurryLeavesANiceThreadAlone(t *testing.T) {
	policy := make(chan uint32)
	go func() {
		Pin() // the thread ends with the goroutine
		_ = unix.Setpriority(unix.PRIO_PROCESS, unix.Gettid(), 5)
		Hurry()
		attr, err := unix.SchedGetAttr(0, 0)
		if err != nil { // as under qemu-user
			attr = &unix.SchedAttr{}
		}
		policy <- attr.Policy
	}()
	if got := <-policy; got != unix.SCHED_NORMAL {
		t.Errorf("policy %d", got)
	}
}
