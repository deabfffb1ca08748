package engine

import "time"

const (
	// enoughSamples is how many echoes give a first idea of the jitter.
	enoughSamples = 6
	// leastSpread is the jitter that any host's scheduler adds.
	leastSpread = 50 * time.Microsecond
)

// lagModel predicts the lag: the time from a packet leaving us to the return of
// the reply that it draws at once. Echoes time the path, and repairs time what
// the receiver adds to it.
type lagModel struct {
	echoes              samples
	lastSent, lastHeard Time
	// unqueued is the echoes less their modelled wait behind our own packets.
	// votes says how often lately that model was nearer than none at all.
	unqueued samples
	votes    int
	// extra is how much longer than the path a repair took to be answered.
	extra samples
	// passive samples stand in for a client that ignores ping. Most include a
	// reply delay, and a few mistake a stray reply, so a low one says most.
	passive samples
	least   recentMin
}

// lag is a prediction: the likeliest value, and the scale of its error on
// either side.
type lag struct{ centre, early, late time.Duration }

func (l lag) earliest() time.Duration { return l.centre - 2*l.early }

// latest is when a reply that has not come is overdue.
func (l lag) latest() time.Duration { return l.centre + 2*l.late + l.centre/8 }

func (m *lagModel) hearsEchoes(now Time) bool { return m.echoes.recent(now) }

// hungry reports that probes should go out as fast as they may.
func (m *lagModel) hungry(now Time) bool {
	return m.echoes.count < enoughSamples || !m.echoes.recent(now)
}

func (m *lagModel) echo(now Time, rtt, wait time.Duration) {
	if !m.echoes.recent(now) {
		m.echoes, m.unqueued, m.extra, m.votes = samples{}, samples{}, samples{}, 0
	}
	// Probes that one stall has bunched together count as one.
	sent := now - rtt
	bunched := m.echoes.count > 0 && now-m.lastHeard < (sent-m.lastSent)/8
	m.lastSent, m.lastHeard = sent, now
	if bunched {
		return
	}
	m.echoes.add(now, rtt)
	m.least.add(now, rtt, 6*minRTTWindow)
	if queued := rtt - m.least.value(); wait > m.least.value()/4 {
		if (queued - wait).Abs() > max(queued, wait)*2/5 {
			m.votes = max(m.votes-1, -2)
		} else if m.votes = min(m.votes+1, 6); m.votes == 1 {
			m.unqueued = samples{}
		}
	}
	m.unqueued.add(now, max(rtt-wait, m.least.value()/2))
}

// queues reports that the radio is slower than the bursts that reach us.
func (m *lagModel) queues() bool {
	return m.votes > 0
}

// repair takes the time from a copy to the reply that showed its hole filled.
func (m *lagModel) repair(now Time, took time.Duration) {
	m.extra.add(now, took-m.path(now).centre)
}

// rough is the path's round trip with no queue, cheap enough for every packet.
func (m *lagModel) rough() time.Duration {
	if least := m.least.value(); least != 0 {
		return least
	}
	return m.passive.summarise().low
}

func (m *lagModel) path(now Time) lag {
	if !m.echoes.recent(now) {
		least := m.passive.summarise().low
		doubt := least / 4 / time.Duration(min(max(m.extra.count-1, 1), lagSamples))
		return lag{least, doubt, doubt}
	}
	s := &m.echoes
	if m.queues() {
		s = &m.unqueued
	}
	s.summarise()
	if s.count < enoughSamples/2 {
		return lag{s.median, s.median / 4, s.median / 4}
	}
	return lag{s.median, s.width(), s.width()}
}

// predict returns a centre of zero if nothing is known.
func (m *lagModel) predict(now Time) lag {
	l, extra := m.path(now), m.extra.summarise()
	if extra.count >= 3 {
		// A receiver is mostly prompt and sometimes slow, so the likeliest lag is
		// below the median. Repairs carry the path's jitter too, which is not to
		// count as promptness, and a few of them shift the estimate less.
		mode := min(extra.low+l.early/2, extra.median)
		n := time.Duration(min(extra.count, lagSamples))
		l.centre = max(l.centre+mode*n/(n+3), l.centre/4)
		l.early, l.late = max(l.early, extra.below/2), max(l.late, extra.median+extra.above-mode)
	} else {
		l.centre += min(l.centre, 2*leastSpread)
		l.early += 2 * leastSpread
	}
	l.early = max(min(l.early, l.centre/2), leastSpread)
	l.late = max(min(l.late, l.centre), l.early+min(l.early, 6*leastSpread))
	return l
}

// queue is the standing queue on the hop. A radio that queues each flow apart
// lets echoes pass it, but then it shows in the repairs.
func (m *lagModel) queue(now Time) time.Duration {
	var queue time.Duration
	if m.echoes.recent(now) {
		queue = m.echoes.standing(3) - m.least.value()
	}
	if m.extra.count >= 3 && now-m.extra.last < time.Second {
		queue = max(queue, m.extra.standing(3))
	}
	return queue
}
