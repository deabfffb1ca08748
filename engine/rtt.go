package engine

import "time"

const (
	// Transport parameters are hidden from us, so we assume that a receiver
	// delays a reply no longer than the default (RFC 9000, Section 18.2).
	assumedReplyDelay = 25 * time.Millisecond
	// assumedWANRTT stands in when we did not see the handshake.
	assumedWANRTT = 50 * time.Millisecond
	// minPeriod keeps work that is done each round trip off the fast path when
	// both ends are very near.
	minPeriod = 10 * time.Millisecond
	// minRTTWindow is Copa's "long period" over which the minimum is taken.
	minRTTWindow = 10 * time.Second
	// fullPacket is the smallest size that every QUIC path must carry.
	fullPacket = 1200
)

// recentMin is the least sample of the last one to two half-windows.
type recentMin struct {
	current, previous time.Duration // zero: none
	began             Time
}

func (m *recentMin) add(now Time, sample, window time.Duration) {
	if age := now - m.began; age > window/2 {
		m.previous, m.current, m.began = m.current, 0, now
		if age > window {
			m.previous = 0
		}
	}
	if m.current == 0 || sample < m.current {
		m.current = sample
	}
}

func (m *recentMin) value() time.Duration {
	if m.previous == 0 {
		return m.current
	}
	return min(m.current, m.previous)
}

// rttEstimate follows the round trip between us and one end.
type rttEstimate struct {
	smoothed time.Duration
	least    recentMin
	// standing is Copa's RTTstanding: recent, yet free of reply delays.
	standing recentMin
}

func (r *rttEstimate) add(now Time, sample time.Duration) {
	if r.smoothed == 0 {
		r.smoothed = sample
	}
	r.smoothed += (sample - r.smoothed) / 8
	r.standing.add(now, sample, r.smoothed)
	r.least.add(now, sample, minRTTWindow)
}

// reset forgets the estimate in favour of a sample that is known to be good.
func (r *rttEstimate) reset(now Time, sample time.Duration) {
	r.smoothed, r.standing = 0, recentMin{}
	r.add(now, sample)
}

func scale(d time.Duration, factor float64) time.Duration {
	return time.Duration(float64(d) * factor)
}
