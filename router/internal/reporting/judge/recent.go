package judge

import (
	"time"

	"github.com/pemi-router/pemi-router/engine"
)

const (
	// The standing judgement looks back over recentMarks steps of markStep, the newest unfinished.
	recentMarks, markStep = 6, 10 * time.Second
	// A link has changed if the ranges of its loss, before and after a mark, lie changeFactor apart.
	changeFactor = 2
	// A span under shortestSpan may be one burst of loss.
	shortestSpan = 2 * time.Second
)

// A mark is a log's total at some time.
type mark struct {
	at    engine.Time
	total Evidence
}

// age leaves a mark at the start of each step.
func (l *Log) age(now engine.Time) {
	if !l.begun || now-l.marks[0].at > 2*recentMarks*markStep {
		for i := range l.marks {
			l.marks[i] = mark{now, l.Total}
		}
		l.begun = true
	}
	for now-l.marks[0].at >= markStep {
		copy(l.marks[1:], l.marks[:])
		l.marks[0] = mark{l.marks[1].at + markStep, l.Total}
	}
}

// Recent is the evidence of the last minute or, if the link has changed since, from then on.
func (l *Log) Recent(now engine.Time) Evidence {
	l.age(now)
	oldest := &l.marks[recentMarks-1]
	from, widest := oldest, float64(changeFactor)
	for i := range recentMarks - 1 {
		m := &l.marks[i]
		if now-m.at < shortestSpan || m.at == oldest.at {
			continue
		}
		older, newer := m.total.Since(&oldest.total), l.Total.Since(&m.total)
		before, _, _ := older.lastHop()
		after, _, _ := newer.lastHop()
		if apart := max(after.low/before.high, before.low/after.high); apart > widest {
			from, widest = m, apart
		}
	}
	recent := l.Total.Since(&from.total)
	recent.span = now - from.at
	return recent
}

// Repairing reports that there are repairs to show in the last minute.
func (l *Log) Repairing(now engine.Time) bool {
	l.age(now)
	return l.Total.Repairs-l.marks[recentMarks-1].total.Repairs >= proof
}

// tally turns the standing estimate of loss into counts, which can be added over any span.
type tally struct {
	observed, lost float64
	// The counts of the log's total that have gone into them.
	packets, segments, lostSegments, quiet float64
}

// Tally counts the packets whose fate on the last hop was followed, and those that it
// lost. Both only grow. TCP's are counted, and QUIC's lost at the rate of [Log.Recent].
func (l *Log) Tally(now engine.Time) (observed, lost uint64) {
	t, e := &l.tally, &l.Total
	t.observed += e.Segments - t.segments + e.Quiet - t.quiet
	t.lost += e.LostSegments - t.lostSegments
	t.segments, t.quiet, t.lostSegments = e.Segments, e.Quiet, e.LostSegments
	if quic := e.Packets - e.tcpPackets; quic > t.packets {
		recent := l.Recent(now)
		// Packets wait for an estimate while the evidence for one may still come.
		waiting := min(quic-t.packets, recent.Packets-recent.tcpPackets)
		if loss, source, proven := recent.lastHop(); loss.known(source, proven) {
			t.observed, t.lost, t.packets = t.observed+waiting, t.lost+waiting*loss.best, quic
		}
	}
	// Each repair was a loss.
	return uint64(t.observed), uint64(min(max(t.lost+0.5, e.Repairs), t.observed))
}
