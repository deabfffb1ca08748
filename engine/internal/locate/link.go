// Package locate says which packets a gap may stand for, and when a copy should
// have been answered. It does not know whether a copy pays.
//
// Probes are pings sent in line with the data. The link keeps order, so their
// echoes tell when each packet is due: when an ACK that it drew at once would be
// back. The receiver adds a delay, which is learnt from repairs. If a client
// ignores pings, that delay stands for the whole lag.
package locate

import (
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
	"github.com/pemi-router/pemi-router/engine/internal/path"
	"github.com/pemi-router/pemi-router/engine/internal/ring"
)

const (
	// Probes are remembered for probeLife, and maxProbes is that at 300 Mbit/s.
	probeLife = 400 * time.Millisecond
	maxProbes = 512
	// A client is deaf once so many ACKs have come while an echo was overdue.
	deafAcks = 16
	// A queue stands when it has been above CoDel's target for half of CoDel's
	// interval (RFC 8289), and for so many echoes.
	queueTarget, queueTime, queueEchoes = 5 * time.Millisecond, 50 * time.Millisecond, 3
	// jitterSpan is about how long a link stays slower or faster than usual.
	jitterSpan = 1500 * time.Microsecond
	// The first echo may have met a stall, so it suggests no more jitter than batches cause.
	mostFirstJitter = time.Millisecond
	// leastWindow is how long the least round trip is taken to describe the link.
	leastWindow = time.Minute
)

type probe struct {
	stamp
	// wait is the part of rtt that it spent in the queue.
	rtt, wait time.Duration
	// lost says that a later one was answered first.
	lost bool
}

// Link is the timing of the hop to one client. The zero value is ready.
type Link struct {
	probes ring.Ring[probe]
	// answered is the first probe that is neither echoed nor overtaken.
	answered, excused uint64
	// latest is the last datagram, and datagrams counts those since the last probe.
	latest    stamp
	datagrams int
	service   service
	// ignored counts the ACKs since an echo became overdue.
	ignored int

	// rtt is the latest echo's round trip. Without the queue it is unqueued, of which jitter is the usual change.
	rtt, unqueued, smoothed, jitter time.Duration
	least                           path.RecentMin
	// The echoes from queuedFrom to lastEcho all met a queue.
	queued               int
	queuedFrom, lastEcho event.Time

	receiver delay
	echoes   int
	silences silences
	// lateShare is the packets whose ACK was later than the link's jitter explains.
	lateShare float64
}

// Probe records a ping that leaves now.
func (l *Link) Probe(now event.Time) {
	for l.probes.Len() >= maxProbes || l.probes.Len() > queueEchoes && l.probes.Oldest().at < now-probeLife {
		l.probes.First++
	}
	l.answered = max(l.answered, l.probes.First)
	s := l.stamp(now, 0)
	l.probes.Push(probe{stamp: s, wait: l.wait(s)})
	l.datagrams = 0
}

// SinceProbe is the time and the datagrams since the last probe.
func (l *Link) SinceProbe(now event.Time) (time.Duration, int) {
	if l.probes.Len() == 0 {
		return event.Never, l.datagrams
	}
	return now - l.probes.Newest().at, l.datagrams
}

// Excuse says that the probes so far may go unanswered through no fault of the link.
func (l *Link) Excuse() { l.excused = l.probes.Next }

// Echo takes an answer, and returns the probes that it overtook with no queue to blame.
func (l *Link) Echo(now, sent event.Time) (lost int) {
	rtt, first := now-sent, l.answered
	for l.answered < l.probes.Next && l.probes.At(l.answered).at <= sent {
		m := l.probes.At(l.answered)
		m.rtt, m.lost = rtt, m.at != sent
		if l.answered++; !m.lost {
			break
		}
	}
	if l.answered > first && first >= l.excused && rtt < l.least.Value()+l.slack() && now-l.lastEcho < probeLife {
		lost = int(l.answered - first - 1)
	}
	if l.rtt == 0 {
		l.unqueued, l.smoothed, l.jitter, l.receiver = rtt, rtt, min(rtt/4, mostFirstJitter), delay{}
	}
	unqueued, unforeseen := rtt, rtt
	if l.answered > first {
		unforeseen -= l.probes.At(l.answered - 1).wait
		l.followRate(l.answered - 1)
		unqueued = l.followQueue(l.answered - 1)
	}
	if l.echoes = min(l.echoes+1, 8); l.echoes > 1 {
		l.jitter += (min((unforeseen-l.unqueued).Abs(), 3*l.jitter+unqueued/8) - l.jitter) / time.Duration(l.echoes)
	}
	l.smoothed += min(unqueued-l.smoothed, l.jitter+l.smoothed/16) / 4
	l.least.Add(now, rtt, leastWindow)
	if l.queued++; rtt < l.least.Value()+l.slack() {
		l.queued = 0
	} else if l.queued == 1 {
		l.queuedFrom = now
	}
	l.rtt, l.unqueued, l.ignored, l.lastEcho = rtt, unqueued, 0, now
	return lost
}

func (l *Link) ack(now event.Time) {
	if l.answered < l.probes.Next && now > l.probes.At(l.answered).at+2*l.Lag() {
		l.ignored = min(l.ignored+1, deafAcks)
	}
}

// hears reports that an echo that has not come is probably on its way.
func (l *Link) hears() bool { return l.rtt != 0 && l.ignored < deafAcks }

// Deaf reports a client that goes on acknowledging, and has let several pings pass.
func (l *Link) Deaf() bool {
	return l.ignored == deafAcks && l.probes.Next-l.answered >= queueEchoes
}

// due is when an ACK would be back if the datagram drew it at once. Pending
// says that the probe behind the datagram is still on its way.
func (l *Link) due(s stamp) (at event.Time, pending bool) {
	n := l.next(s)
	pending = n >= l.answered && n < l.probes.Next && l.hears()
	if n <= l.probes.First || l.answered <= l.probes.First {
		return l.leaves(s) + l.smoothed, pending
	}
	before := l.probes.At(min(n, l.answered) - 1)
	rtt, distance, latest := before.rtt-before.wait, s.at-before.at, event.Never
	if n < l.answered {
		after := l.probes.At(n)
		rtt += path.Scale(after.rtt-after.wait-rtt, float64(s.place-before.place)/float64(after.place-before.place+path.FullPacket))
		distance, latest = min(distance, after.at-s.at), after.at+after.rtt
	}
	rtt = l.smoothed + path.Scale(rtt-l.smoothed, float64(jitterSpan)/float64(jitterSpan+distance))
	return min(max(l.leaves(s)+rtt, before.at+before.rtt), latest), pending
}

// RTT is the round trip to the client; zero if not known.
func (l *Link) RTT() time.Duration { return l.emptyRTT() + l.wait(l.latest) }

// emptyRTT is that without the queue.
func (l *Link) emptyRTT() time.Duration {
	if l.rtt == 0 {
		return l.receiver.centre
	}
	return l.smoothed
}

// Least is the shortest round trip.
func (l *Link) Least() time.Duration { return max(l.least.Value(), l.receiver.least) }

// Lag is the time from a copy to the point where its ACK is overdue.
func (l *Link) Lag() time.Duration { return l.emptyLag() + l.wait(l.latest) }

func (l *Link) emptyLag() time.Duration {
	k := l.kernel()
	return l.smoothed + time.Duration(k.centre+max(k.early, k.late))
}

// Doubt is the time within which a loss can mostly be placed.
func (l *Link) Doubt() time.Duration {
	k := l.kernel()
	return time.Duration(2 * (k.early + k.late))
}

// Queue is the standing queue on the hop, or zero. A radio that queues each flow
// apart lets probes pass it, but then it shows in the repairs.
func (l *Link) Queue(now event.Time) time.Duration {
	if l.queued >= queueEchoes && l.lastEcho-l.queuedFrom >= queueTime && now-l.lastEcho < probeLife {
		return l.rtt - l.least.Value()
	}
	if queue := l.receiver.centre - l.receiver.least; queue > queueTarget+2*l.receiver.spread && now-l.receiver.learnt < time.Second {
		return queue
	}
	return 0
}

// slack is the delay that is no queue yet. Batches add their own.
func (l *Link) slack() time.Duration { return queueTarget + 2*l.jitter }
