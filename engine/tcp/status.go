package tcp

import (
	"cmp"
	"time"

	"github.com/pemi-router/pemi-router/engine"
)

const (
	// A download is bulk once it has run for bulkTime and bulkSegments with no pause.
	bulkTime, bulkSegments, pause = 500 * time.Millisecond, 100, 300 * time.Millisecond
	// A flow's direction is that of its last directionBytes or so.
	directionBytes = 1 << 20
	// reasonLifetime is how long a reason stands after its cause.
	reasonLifetime = 5 * time.Second
)

// Counts are exact, and only grow.
type Counts struct {
	// Segments counts those whose fate the client has told. Of them, the last hop Lost
	// some, and a queue on it Dropped others. Repaired is a part of Lost.
	Segments, Lost, Dropped, Repaired uint64
	// Upstream counts those that had not reached us when a later one did.
	Upstream uint64
	// Needless counts the Copies of segments that had arrived anyway.
	Copies, Needless uint64
}

// tally is what a flow records for its reports.
type tally struct {
	counts          Counts
	segments, bytes [2]uint64
	// lately is the bytes from each side since a pause, and largest the sender's longest payload.
	lately  [2]int
	largest int
	seen    engine.Time
	// run is the download since its last pause.
	run struct {
		began, last engine.Time
		segments    int
	}
	wan         echo
	reason      engine.Reason
	reasonUntil engine.Time
}

func (t *tally) count(now engine.Time, s *Segment) {
	t.segments[s.From]++
	t.bytes[s.From] += uint64(s.Size)
	if now-t.seen > pause {
		t.lately = [2]int{}
	}
	t.seen = now
	if t.lately[s.From] += s.Size; t.lately[s.From] > directionBytes {
		t.lately = [2]int{t.lately[0] / 2, t.lately[1] / 2}
	}
	if s.From == engine.LAN {
		return
	}
	if t.wan.answer(now, s); s.Size == 0 {
		return
	}
	if now-t.run.last > pause || t.run.segments == 0 {
		t.run.began, t.run.segments = now, 0
	}
	t.run.last, t.run.segments, t.largest = now, min(t.run.segments+1, bulkSegments), max(t.largest, s.Size)
}

func (t *tally) segmentsIn(bytes Seq) Seq { return 1 + (bytes-1)/Seq(max(t.largest, leastTimedSize)) }

func (t *tally) bulk() bool {
	return t.run.segments == bulkSegments && t.run.last-t.run.began >= bulkTime
}

func (t *tally) upload() bool {
	return t.lately[engine.LAN] > directionBytes/4 && t.lately[engine.LAN] > 16*t.lately[engine.WAN]
}

func (t *tally) note(now engine.Time, why engine.Reason) {
	t.reason, t.reasonUntil = why, now+reasonLifetime
}

// Counts tells what became of the flow's segments.
func (f *Flow) Counts() Counts { return f.counts }

// Needed reports whether the flow stands to gain from being watched.
func (f *Flow) Needed(engine.Time) bool { return !f.upload() }

// Status reports on the flow.
func (f *Flow) Status(now engine.Time) engine.Status {
	n := &f.counts
	s := engine.Status{
		Reason: engine.NoLoss, Sender: engine.WAN, HasSender: f.bytes != [2]uint64{},
		Datagrams: f.segments, Bytes: f.bytes, Bulk: f.bulk(),
		Copies: n.Copies, Repaired: n.Repaired, Held: uint64(f.holds.next), Exposed: n.Lost - n.Repaired + n.Dropped + n.Upstream,
	}
	s.RTT[engine.LAN], s.RTT[engine.WAN] = f.client.RTT(), f.wan.smoothed
	switch {
	case f.upload():
		s.Reason, s.Sender = engine.Upload, engine.LAN
	case !f.client.acts:
		s.Reason = engine.Observing
	case now < f.reasonUntil:
		s.Reason = f.reason
	case n.Segments == 0:
		s.Reason = engine.Starting
	}
	return s
}

// echo times the round trip to the server: by the handshake, then by timestamps. A flow that
// has shown neither is timed by the retransmission for its first gap.
type echo struct {
	smoothed, least time.Duration
	at              engine.Time
	tsval           Seq
	waiting         bool
	// gap is where the first gap begins, if that is what is awaited.
	gap Seq
}

func (e *echo) ask(now engine.Time, s *Segment) {
	switch {
	case s.SYN, !e.waiting && s.TSval != 0 && s.TSval != e.tsval:
		e.at, e.tsval, e.gap, e.waiting = now, s.TSval, 0, true
	case s.Blocks > 0 && s.TSval == 0 && e.smoothed == 0 && (!e.waiting || e.gap != s.Ack):
		e.at, e.gap, e.waiting = now, s.Ack, true
	}
}

func (e *echo) answer(now engine.Time, s *Segment) {
	if !e.waiting || !s.SYN && s.TSecr.Before(e.tsval) || e.gap != 0 && s.Seq != e.gap {
		return
	}
	// A server with nothing to send echoes late, so the estimate rises only slowly.
	switch rtt := now - e.at; {
	case e.smoothed == 0 || rtt < e.smoothed/2:
		e.smoothed = rtt
	case rtt < 2*e.smoothed || rtt < pause:
		e.smoothed += (min(rtt, 2*e.smoothed) - e.smoothed) / 8
	}
	e.least, e.waiting = min(cmp.Or(e.least, now-e.at), now-e.at), false
}
