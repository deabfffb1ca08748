package datapath

import (
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/engine/tcp"
	"github.com/pemi-router/pemi-router/netstack/packet"
	"github.com/pemi-router/pemi-router/netstack/tunnel"
	"github.com/pemi-router/pemi-router/router/internal/datapath/classify"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// lastWord is how long after its last segment a flow's counts go into the evidence.
const lastWord = 100 * time.Millisecond

// tcpFlow is the part of a flow that only TCP has.
type tcpFlow struct {
	*tcp.Flow
	// reported is the counts as they last went into the client's.
	reported tcp.Counts
	// aside is the few segments that outlast their turn among the kept.
	aside []shelved
	// first is the downstream sequence number at which the flow was met.
	first  tcp.Seq
	closed bool
}

// receiveTCP forwards or holds the arrival, whole unless a part must wait.
func (l *loop) receiveTCP(frame tunnel.Frame) {
	a := &l.arrival
	l.begin(frame, a.tcp.Size)
	var f *flow
	if ends, ok := l.orient(a.tcp.Src, a.tcp.Dst); ok && l.watchesTCP(ends.Client.Addr()) {
		ends.TCP = true
		f = l.flowOf(ends)
	}
	watched := f != nil && l.isWatched(f)
	if watched {
		l.observeTCP(f)
	}
	l.end(f, watched)
}

func (l *loop) observeTCP(f *flow) {
	defer l.contain(f)
	a := &l.arrival
	if f.broken {
		l.considerHandOver(f, a.segments)
		return
	}
	l.followTCP(f)
	if a.from == engine.LAN {
		l.feedTCP(f, classify.Segment(a.from, &a.tcp, 0, 0), 0)
	} else {
		for i := range a.segments {
			l.feedTCP(f, classify.Segment(a.from, &a.tcp, a.frame.SegmentSize, i), i)
		}
	}
	l.forgetHeld(f, f.tcp.OldestHeld())
	if l.settle(f); f.timer.due == never {
		l.timers.set(f, l.now+lastWord)
	}
	l.considerHandOver(f, a.segments)
}

// followTCP keeps up with the connection's life: it counts once both ends have spoken.
func (l *loop) followTCP(f *flow) {
	a := &l.arrival
	reached := tcp.Seq(a.tcp.Seq)
	if a.from == engine.LAN {
		reached = tcp.Seq(a.tcp.Ack)
	}
	if f.tcp == nil {
		f.tcp = &tcpFlow{Flow: f.client.watch.engine.NewFlow()}
		f.engine = f.tcp.Flow
	}
	if syn := a.tcp.Flags&packet.SYN != 0; syn || f.tcp.first == 0 {
		f.tcp.first, f.tcp.closed = reached, false
	}
	f.tcp.closed = f.tcp.closed || a.tcp.Flags&(packet.FIN|packet.RST) != 0
	l.countPackets(f, a.from, a.segments, a.size)
	switch {
	case f.confirmed:
	case f.traffic.PacketsDown > 0 && f.traffic.PacketsUp > 0:
		l.confirm(f)
	case l.now-f.created >= oneWayTime && (f.tcp.first + oneWayBytes).Before(reached):
		f.tcp.first = reached - 2*oneWayBytes // or it would wrap around to the future
		l.sawOneWay(f)
	}
}

// feedTCP gives segment i of the arrival to the repairer, and does what it says.
func (l *loop) feedTCP(f *flow, s tcp.Segment, i int) {
	a := &l.arrival
	size := len(a.frame.Packet) - a.size + s.Size
	s.NoRoom = (s.From == engine.WAN || s.Pure()) && !l.hasRoom(f, s.From, size)
	s.Crowded = l.share.detector.Crowded(l.now)
	s.PassedBefore = f.tcp.Unseen(&s) && l.steering.Passed(f.ends, uint32(s.Seq))

	decision, actions := f.tcp.Segment(l.now, &s, l.actions[:0])
	if len(l.taps) > 0 {
		l.publish(f, Event{Type: SegmentSeen, Segment: s, Decision: decision})
	}
	if decision.Data {
		l.claimRecords(f, decision.ID)
	}
	if sendsAnything(actions) || decision.Hold {
		l.forwardUpTo(i)
	}
	l.carryOut(f, actions)
	if !decision.Keep && !decision.Hold {
		return
	}
	b := l.borrow(f.client, size)
	if b.piece = a.frame.CutTCP(b.bytes, &a.tcp, i); decision.Keep {
		f.kept.put(decision.ID, b)
	} else {
		l.hold(f, decision.ID, b)
	}
	if decision.Hold {
		a.done = i + 1
	}
}

// forwardSegments sends a part of the merged arrival.
func (l *loop) forwardSegments(start, end int) {
	a := &l.arrival
	for i := start; i < end; i++ {
		piece := a.frame.CutTCP(l.scratch, &a.tcp, i)
		single := piece.Frame()
		l.scratch = single.Packet
		l.write(single)
	}
}

// reportTCP adds what the flow has counted since the last call to its client's picture.
func (l *loop) reportTCP(f *flow, n tcp.Counts) {
	c, was := f.client, f.tcp.reported
	f.tcp.reported = n
	news := tcpReport(n, was)
	c.watch.counts.Add(&news)
	l.counters.tcp.Add(&news)
	if news.Segments+news.Lost > 0 {
		c.engineClient().SawTCP(l.now, int(news.Segments), int(news.Lost), c.watch.engine.RTT())
		c.watch.note(l.now, &news)
	}
}

// tcpReport is what was counted after was.
func tcpReport(n, was tcp.Counts) report.TCP {
	return report.TCP{
		Segments: n.Segments - was.Segments, Lost: n.Lost - was.Lost, Dropped: n.Dropped - was.Dropped,
		Repaired: n.Repaired - was.Repaired, Upstream: n.Upstream - was.Upstream,
		Copies: n.Copies - was.Copies, Needless: n.Needless - was.Needless,
	}
}

func (f *flow) closed() bool { return f.tcp != nil && f.tcp.closed }
