package judge

import (
	"time"

	"github.com/pemi-router/pemi-router/engine"
)

const (
	// A run of lost pings is one fade, so it counts as runWeight at most. Beyond
	// longestRun the client was away, or limits its answers.
	runWeight, longestRun = 3, 32
	// A queue stands once it has been over CoDel's target for half of its interval (RFC 8289).
	queueTarget, queueTime = 5 * time.Millisecond, 50 * time.Millisecond
	// A queue drops only when it is about as long as it gets.
	fullQueue = 0.75
	// The shortest and the longest round trip are forgotten over some thousand echoes.
	forgetting = 1 << 10
)

// pings follows the numbered pings to one client.
type pings struct {
	sent, answered uint32
	// unheard is the first ping whose answer would reach us.
	unheard uint32
	// counted has a bit for each ping that went into LostPings, the one before answered first.
	counted           uint64
	least, most, last time.Duration
	// calm is the last echo that met no queue.
	calm engine.Time
}

// Ping numbers a ping that leaves now.
func (l *Log) Ping() uint32 {
	l.pings.sent++
	return l.pings.sent
}

// Deaf reports a client that has let many pings in a row pass.
func (l *Log) Deaf() bool { return l.pings.sent-l.pings.answered > 2*longestRun }

// Excuse says that the pings so far may go unanswered through no fault of the link.
func (l *Log) Excuse() { l.pings.unheard = l.pings.sent }

// Echo takes the answer to a ping. Those that it has overtaken are lost.
func (l *Log) Echo(now engine.Time, number uint32, rtt time.Duration) {
	l.age(now)
	p, e := &l.pings, &l.Total
	run := int32(number-p.answered) - 1
	if run < 0 {
		if bit := uint64(1) << (p.answered - number - 1); p.counted&bit != 0 { // it was only late
			p.counted, e.LostPings = p.counted&^bit, e.LostPings-1
		}
		return
	}
	if p.least == 0 || rtt < p.least {
		p.least = rtt
	}
	p.least += (rtt - p.least) / (forgetting * 16)
	p.most = max(rtt, p.most-(p.most-rtt)/forgetting)
	if e.Echoes++; rtt < p.least+queueTarget {
		p.calm = now
	} else if now-p.calm >= queueTime {
		e.QueuedEchoes++
	}
	queue := max(rtt, p.last) - p.least
	overflowing := now-p.calm >= queueTime && float64(queue) > fullQueue*float64(p.most-p.least)
	if p.counted <<= run + 1; !overflowing && run <= longestRun && int32(p.answered-p.unheard) >= 0 {
		lost := float64(min(run, runWeight))
		e.Pings, e.LostPings = e.Pings+lost+1, e.LostPings+lost
		p.counted |= 1<<min(run, runWeight) - 1
	}
	p.answered, p.last = number, rtt
}
