package locate

import (
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
)

// Where the hop is the bottleneck, a burst builds a queue far sooner than an echo can tell of it.
// So the queue is worked out from the bytes sent, and each echo corrects that.

// The hop's rate is averaged over serviceMemory of busy time, and batches blur less than leastService.
const leastService, serviceMemory = 20 * time.Millisecond, 200 * time.Millisecond

// A round trip that grows by leastStall from one probe to the next is a stall, which says nothing of the rate.
const leastStall = 20 * time.Millisecond

// After mostDoubts the rate is forgotten.
const mostDoubts = 8

// service is the hop's rate: the bytes that it carried while it was known to be busy, and the time that took.
type service struct {
	bytes, took float32
	// busy says that it was so at the last echo.
	busy bool
	// doubts counts the echoes since then that met less of a queue than this rate foretold.
	doubts uint8
}

func (s *service) add(bytes uint32, took time.Duration) {
	if s.bytes, s.took = s.bytes+float32(bytes), s.took+float32(took); s.took > float32(serviceMemory) {
		s.bytes, s.took = s.bytes*3/4, s.took*3/4
	}
}

func (s *service) known() bool { return s.bytes > 0 }

func (s *service) time(bytes uint32) time.Duration {
	return time.Duration(float32(bytes) * s.took / max(s.bytes, 1))
}

// Rate is the bits a second that the hop carries. Measured says that the last echo has added to that.
func (l *Link) Rate() (rate float64, measured bool) {
	s := &l.service
	return 8e9 * float64(s.bytes/max(s.took, 1)), s.busy && s.took >= float32(leastService)
}

// Backlog is the queue that a datagram would meet now.
func (l *Link) Backlog(now event.Time) time.Duration { return max(l.leaves(l.latest)-now, 0) }

// stamp says when a datagram left, and where in the line.
type stamp struct {
	at event.Time
	// place counts the bytes up to it, and probe is the low bits of the number of the next probe.
	place, probe uint32
	// own is its wait behind the datagrams since the last probe.
	own time.Duration
}

// stamp records a datagram that leaves now.
func (l *Link) stamp(now event.Time, size int) stamp {
	last := &l.latest
	own := l.service.time(uint32(size))
	if last.probe == uint32(l.probes.Next) {
		own += max(last.own-(now-last.at), 0)
	}
	l.latest = stamp{now, last.place + uint32(size), uint32(l.probes.Next), own}
	return l.latest
}

// send is stamp for a datagram that may draw an ACK. The probes keep pace with those.
func (l *Link) send(now event.Time, size int) stamp {
	l.datagrams++
	return l.stamp(now, size)
}

// next is the number of the probe that follows a datagram.
func (l *Link) next(s stamp) uint64 { return l.probes.Next - uint64(uint32(l.probes.Next)-s.probe) }

// wait is how long a datagram is in the queue.
func (l *Link) wait(s stamp) time.Duration {
	n := l.next(s)
	if !l.service.known() || n <= l.probes.First {
		return s.own
	}
	before := l.probes.At(n - 1)
	return max(s.own, before.wait+l.service.time(s.place-before.place)-(s.at-before.at))
}

// leaves is when it is through.
func (l *Link) leaves(s stamp) event.Time { return s.at + l.wait(s) }

// followRate takes the echo of probe n, and learns the hop's rate from it.
func (l *Link) followRate(n uint64) {
	p := l.probes.At(n)
	if n > l.probes.First {
		// It joined the queue before the last one had left, so the hop was busy between the two.
		before := l.probes.At(n - 1)
		queued, stalled := p.at+l.least.Value()+l.slack()/2 < before.at+before.rtt, p.rtt-before.rtt > leastStall
		if l.service.busy = !before.lost && queued && !stalled; l.service.busy {
			l.service.add(p.place-before.place, p.at+p.rtt-before.at-before.rtt)
		}
	}
	// A hop that has become faster is seldom busy, and shows it only by a queue that fails to build.
	if l.service.busy {
		l.service.doubts = 0
	} else if p.wait > p.rtt-l.least.Value()+l.slack()/2 {
		if l.service.doubts++; l.service.doubts == mostDoubts {
			l.service, l.latest.own, p.wait = service{}, 0, 0
		}
	}
}

// followQueue takes the same echo, and returns its round trip without the queue.
func (l *Link) followQueue(n uint64) time.Duration {
	p := l.probes.At(n)
	if !l.service.known() {
		return p.rtt
	}
	l.smoothed = min(l.smoothed, l.least.Value()+3*l.jitter)
	measured := p.rtt - l.smoothed
	p.wait = max(min(p.wait, measured+l.jitter), measured-l.jitter, 0)
	for n++; n < l.probes.Next; n++ {
		l.probes.At(n).wait = l.wait(l.probes.At(n).stamp)
	}
	return p.rtt - p.wait
}
