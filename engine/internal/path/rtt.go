package path

import (
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
)

const (
	// ReplyDelay is the longest that a receiver delays a reply. Transport parameters
	// are hidden from us, so we assume the default (RFC 9000, Section 18.2).
	ReplyDelay = 25 * time.Millisecond
	// assumedWANRTT stands in when we did not see the handshake.
	assumedWANRTT = 50 * time.Millisecond
	// minPeriod keeps work that is done each round trip off the fast path when
	// both ends are very near.
	minPeriod = 10 * time.Millisecond
	// minRTTWindow is Copa's "long period" over which the minimum is taken.
	minRTTWindow = 10 * time.Second
	// FullPacket is the smallest size that every QUIC path must carry.
	FullPacket = 1200
)

// RecentMin is the least sample of the last one to two half-windows.
type RecentMin struct {
	current, previous time.Duration // zero: none
	began             event.Time
}

func (m *RecentMin) Add(now event.Time, sample, window time.Duration) {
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

func (m *RecentMin) Value() time.Duration {
	if m.previous == 0 {
		return m.current
	}
	return min(m.current, m.previous)
}

// RTT follows the round trip between us and one end.
type RTT struct {
	Smoothed time.Duration
	Least    RecentMin
	// Standing is Copa's RTTstanding: recent, yet free of reply delays.
	Standing RecentMin
}

func (r *RTT) Add(now event.Time, sample time.Duration) {
	if r.Smoothed == 0 {
		r.Smoothed = sample
	}
	r.Smoothed += (sample - r.Smoothed) / 8
	r.Standing.Add(now, sample, r.Smoothed)
	r.Least.Add(now, sample, minRTTWindow)
}

// Reset forgets the estimate in favour of a sample that is known to be good.
func (r *RTT) Reset(now event.Time, sample time.Duration) {
	r.Smoothed, r.Standing = 0, RecentMin{}
	r.Add(now, sample)
}

// Scale multiplies a duration.
func Scale(d time.Duration, factor float64) time.Duration {
	return time.Duration(float64(d) * factor)
}
