// Package locate says which packets a hole may stand for, and when a copy should
// have been answered. It does not know whether a copy pays.
//
// Markers are pings sent in line with the data. The link keeps order, so their
// echoes tell when each packet is due: when a reply that it drew at once would be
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
	// Markers are remembered for markerLife, and maxMarkers is that at 300 Mbit/s.
	markerLife = 400 * time.Millisecond
	maxMarkers = 512
	// A client is deaf once so many replies have come while an echo was overdue.
	deafReplies = 16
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

type marker struct {
	sent event.Time
	rtt  time.Duration
	// place counts the datagrams that left before it.
	place uint32
	// lost says that a later one was answered first.
	lost bool
}

// stamp says when a datagram left, and where in the line.
type stamp struct {
	at event.Time
	// marker is the low bits of the number of the next marker.
	place, marker uint32
}

// Link is the timing of the hop to one client. The zero value is ready.
type Link struct {
	markers ring.Ring[marker]
	// answered is the first marker that is neither echoed nor overtaken.
	answered, excused uint64
	place             uint32
	// ignored counts the replies since an echo became overdue.
	ignored int

	// rtt is the latest echo's round trip, and jitter its usual change.
	rtt, smoothed, jitter time.Duration
	least                 path.RecentMin
	// The echoes from queuedFrom to lastEcho all met a queue.
	queued               int
	queuedFrom, lastEcho event.Time

	receiver delay
	echoes   int
	silences silences
	// lateShare is the packets whose reply was later than the link's jitter explains.
	lateShare float64
}

func (l *Link) stamp(now event.Time) stamp {
	l.place++
	return stamp{now, l.place, uint32(l.markers.Next)}
}

// Mark records a ping that leaves now.
func (l *Link) Mark(now event.Time) {
	for l.markers.Len() >= maxMarkers || l.markers.Len() > queueEchoes && l.markers.Oldest().sent < now-markerLife {
		l.markers.First++
	}
	l.answered = max(l.answered, l.markers.First)
	l.markers.Push(marker{sent: now, place: l.place})
}

// SinceMark is the time and the datagrams since the last marker.
func (l *Link) SinceMark(now event.Time) (time.Duration, int) {
	if l.markers.Len() == 0 {
		return event.Never, int(l.place)
	}
	return now - l.markers.Newest().sent, int(l.place - l.markers.Newest().place)
}

// Excuse says that the markers so far may go unanswered through no fault of the link.
func (l *Link) Excuse() { l.excused = l.markers.Next }

// Echo takes an answer, and reports a marker that the link lost: a single one,
// overtaken with no queue. A longer silence is a host that limits or ignores pings.
func (l *Link) Echo(now, sent event.Time) (lost bool) {
	rtt, first := now-sent, l.answered
	for l.answered < l.markers.Next && l.markers.At(l.answered).sent <= sent {
		m := l.markers.At(l.answered)
		m.rtt, m.lost = rtt, m.sent != sent
		if l.answered++; !m.lost {
			break
		}
	}
	lost = l.answered == first+2 && first >= l.excused && rtt < l.least.Value()+l.slack() && now-l.lastEcho < markerLife
	if l.rtt == 0 {
		l.rtt, l.smoothed, l.jitter, l.receiver = rtt, rtt, min(rtt/4, mostFirstJitter), delay{}
	}
	if l.echoes = min(l.echoes+1, 8); l.echoes > 1 {
		l.jitter += (min((rtt-l.rtt).Abs(), 3*l.jitter+rtt/8) - l.jitter) / time.Duration(l.echoes)
	}
	l.smoothed += min(rtt-l.smoothed, l.jitter+l.smoothed/16) / 4
	l.least.Add(now, rtt, leastWindow)
	if l.queued++; rtt < l.least.Value()+l.slack() {
		l.queued = 0
	} else if l.queued == 1 {
		l.queuedFrom = now
	}
	l.rtt, l.ignored, l.lastEcho = rtt, 0, now
	return lost
}

func (l *Link) reply(now event.Time) {
	if l.answered < l.markers.Next && now > l.markers.At(l.answered).sent+2*l.Lag() {
		l.ignored = min(l.ignored+1, deafReplies)
	}
}

// hears reports that an echo that has not come is probably on its way.
func (l *Link) hears() bool { return l.rtt != 0 && l.ignored < deafReplies }

// Deaf reports a client that goes on replying, and has let several pings pass.
func (l *Link) Deaf() bool {
	return l.ignored == deafReplies && l.markers.Next-l.answered >= queueEchoes
}

// due is when a reply would be back if the datagram drew it at once. Pending
// says that the marker behind the datagram is still on its way.
func (l *Link) due(s stamp) (at event.Time, pending bool) {
	n := l.markers.Next - uint64(uint32(l.markers.Next)-s.marker)
	pending = n >= l.answered && n < l.markers.Next && l.hears()
	if n <= l.markers.First || l.answered <= l.markers.First {
		return s.at + l.smoothed, pending
	}
	before := l.markers.At(min(n, l.answered) - 1)
	rtt, distance, latest := before.rtt, s.at-before.sent, event.Never
	if n < l.answered {
		after := l.markers.At(n)
		rtt += (after.rtt - rtt) * time.Duration(s.place-before.place) / time.Duration(after.place-before.place+1)
		distance, latest = min(distance, after.sent-s.at), after.sent+after.rtt
	}
	rtt = l.smoothed + path.Scale(rtt-l.smoothed, float64(jitterSpan)/float64(jitterSpan+distance))
	return min(max(s.at+rtt, before.sent+before.rtt), latest), pending
}

// RTT is the round trip to the client; zero if not known.
func (l *Link) RTT() time.Duration {
	if l.rtt == 0 {
		return l.receiver.centre
	}
	return l.smoothed
}

// Least is the round trip with no queue.
func (l *Link) Least() time.Duration { return max(l.least.Value(), l.receiver.least) }

// Lag is the time from a copy to the point where its reply is overdue.
func (l *Link) Lag() time.Duration {
	k := l.kernel()
	return l.smoothed + time.Duration(k.centre+max(k.early, k.late))
}

// Doubt is the time within which a loss can mostly be placed.
func (l *Link) Doubt() time.Duration {
	k := l.kernel()
	return time.Duration(2 * (k.early + k.late))
}

// Queue is the standing queue on the hop, or zero. A radio that queues each flow
// apart lets markers pass it, but then it shows in the repairs.
func (l *Link) Queue(now event.Time) time.Duration {
	if l.queued >= queueEchoes && l.lastEcho-l.queuedFrom >= queueTime && now-l.lastEcho < markerLife {
		return l.rtt - l.least.Value()
	}
	if queue := l.receiver.centre - l.receiver.least; queue > queueTarget+2*l.receiver.spread && now-l.receiver.learnt < time.Second {
		return queue
	}
	return 0
}

// slack is the delay that is no queue yet. Batches add their own.
func (l *Link) slack() time.Duration { return queueTarget + 2*l.jitter }
