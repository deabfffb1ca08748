package analyze

import (
	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/engine/tcp"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// maxRemembered is as many segments as the router keeps for a flow.
const maxRemembered = 4096

// connection is the repairer for one TCP flow, and what a replay needs beside it.
type connection struct {
	*tcp.Flow
	// next follows the highest byte sent, and late counts the segments that came behind it.
	next    tcp.Seq
	started bool
	late    uint64
	// recent holds a trace's latest segments, from number oldest on.
	recent []remembered
	oldest uint64
}

type remembered struct {
	tcp.Block
	tsval, tsecr tcp.Seq
}

// feedSegment gives the repairer a segment of t that was seen just now.
func (a *analysis) feedSegment(t *tuple, s *tcp.Segment) {
	r := a.runOf(t)
	r.advance(a.now)
	r.tcp.order(s)
	decision, actions := r.tcp.Segment(a.now, s, a.actions)
	r.observed(a.now, s.From, s.Size, decision, actions)
}

func (c *connection) order(s *tcp.Segment) {
	switch span := s.Span(); {
	case s.From == engine.LAN || span.Start == span.End:
	case c.started && span.Start.Before(c.next):
		c.late++
	default:
		c.started, c.next = true, span.End
	}
}

// remember keeps the segment to which the router gave this number.
func (c *connection) remember(number uint64, s *tcp.Segment) {
	switch {
	case number != c.oldest+uint64(len(c.recent)):
		c.recent, c.oldest = nil, number
	case len(c.recent) == maxRemembered:
		c.recent, c.oldest = c.recent[1:], c.oldest+1
	}
	c.recent = append(c.recent, remembered{s.Span(), s.TSval, s.TSecr})
}

// replayCopy shows the repairer a copy that the router sent. Without it, a repaired
// segment would seem merely late.
func (r *run) replayCopy(now engine.Time, number uint64) {
	c := r.tcp
	if i := number - c.oldest; i < uint64(len(c.recent)) {
		r.advance(now)
		old := c.recent[i]
		again := tcp.Segment{From: engine.WAN, Seq: old.Start, Size: int(old.End - old.Start), TSval: old.tsval, TSecr: old.tsecr}
		_, actions := c.Segment(now, &again, r.analysis.actions)
		r.note(actions)
	}
}

// counts returns the flow's fate, and how many segments the capture itself missed. What
// is lost upstream comes later; what never does has passed unseen.
func (c *connection) counts(captured bool) (_ *report.TCP, unseen uint64) {
	n := c.Counts()
	upstream := n.Upstream
	if captured {
		upstream = min(upstream, c.late-min(n.Lost+n.Dropped, c.late))
	}
	return &report.TCP{Segments: n.Segments, Lost: n.Lost, Dropped: n.Dropped, Upstream: upstream}, n.Upstream - upstream
}
