package datapath

import (
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/engine/tcp"
)

// EventType says which fields of an [Event] are set.
type EventType uint8

const (
	// DatagramSeen sets Packet, Head, Tail and Decision.
	DatagramSeen EventType = iota
	// ActionTaken sets Action.
	ActionTaken
	// EchoSeen sets ProbeSent.
	EchoSeen
	// RTTChanged sets RTT.
	RTTChanged
	// FlowSuspended says that datagrams may go unseen from here on.
	FlowSuspended
	// SegmentSeen sets Segment and Decision.
	SegmentSeen
	// FlowClosed says that the flow has been forgotten.
	FlowClosed
)

// Event is one thing that happened to a TCP or QUIC flow, or to a candidate for QUIC.
type Event struct {
	Type EventType
	// Time counts from [Path.Origin].
	Time engine.Time
	// Flow is the flow's ID in reports.
	Flow           uint64
	Client, Remote netip.AddrPort
	TCP            bool
	// Confirmed says that the flow is TCP, or known to be QUIC by now. Version is
	// QUIC's, or zero if no handshake was seen.
	Confirmed bool
	Version   uint32

	Packet  engine.Packet
	Segment tcp.Segment
	// Head and Tail are the first and the last bytes of the UDP payload.
	Head, Tail [8]byte
	Decision   engine.Decision
	Action     engine.Action
	ProbeSent  engine.Time
	RTT        [2]time.Duration
}

// Tap delivers events without ever making the packet loop wait: those that
// find the channel full are counted and dropped.
type Tap struct {
	events  chan Event
	flow    uint64
	dropped atomic.Uint64
	path    *Path
}

// Events is closed when the tap or the path is.
func (t *Tap) Events() <-chan Event { return t.events }

// Dropped counts the events that the reader was too slow for.
func (t *Tap) Dropped() uint64 { return t.dropped.Load() }

// Tap starts a stream of the events of one flow, or of all if flowID is zero.
// Up to capacity events wait for the reader. Meanwhile a tapped flow goes back
// to the kernel only if watching it would slow it down.
func (p *Path) Tap(flowID uint64, capacity int) *Tap {
	t := &Tap{events: make(chan Event, capacity), flow: flowID, path: p}
	added := false
	p.do(func(l *loop) {
		l.taps, added = append(l.taps, t), true
		for c := range l.table.clients.sample(l.table.clients.len()) {
			l.reclaim(c, func(f *flow) bool { return f.handOver.motive == unneeded && t.covers(f) })
		}
	})
	if !added {
		close(t.events)
	}
	return t
}

// Close ends the stream.
func (t *Tap) Close() {
	t.path.do(func(l *loop) {
		if i := slices.Index(l.taps, t); i >= 0 {
			l.taps = slices.Delete(l.taps, i, i+1)
			close(t.events)
		}
	})
}

func (t *Tap) covers(f *flow) bool { return t.flow == 0 || t.flow == f.id }

func (l *loop) isTapped(f *flow) bool {
	return slices.ContainsFunc(l.taps, func(t *Tap) bool { return t.covers(f) })
}

// publish completes e with what is known of the flow, and offers it to the taps.
func (l *loop) publish(f *flow, e Event) {
	e.Time, e.Flow, e.Client, e.Remote = l.now, f.id, f.ends.Client, f.ends.Remote
	e.TCP, e.Confirmed, e.Version = f.ends.TCP, f.confirmed, f.class.Version()
	for _, t := range l.taps {
		if !t.covers(f) {
			continue
		}
		select {
		case t.events <- e:
		default:
			t.dropped.Add(1)
		}
	}
}

func (l *loop) publishDatagram(f *flow, p engine.Packet, payload []byte, d engine.Decision) {
	e := Event{Type: DatagramSeen, Packet: p, Decision: d}
	copy(e.Head[:], payload)
	copy(e.Tail[:], payload[max(0, len(payload)-len(e.Tail)):])
	l.publish(f, e)
}

func (l *loop) publishRTT(f *flow) {
	if rtt := f.engine.Status(l.now).RTT; rtt != f.publishedRTT {
		f.publishedRTT = rtt
		l.publish(f, Event{Type: RTTChanged, RTT: rtt})
	}
}
