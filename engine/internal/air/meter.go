package air

import (
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
)

// Meter counts bytes in the current period and the one before.
type Meter struct {
	began             event.Time
	current, previous int64
}

// Add counts a datagram.
func (m *Meter) Add(now event.Time, size int, period time.Duration) {
	if elapsed := now - m.began; elapsed >= period {
		m.began, m.previous, m.current = now, int64(float64(m.current)*float64(period)/float64(elapsed)), 0
	}
	m.current += int64(size)
}

// Bytes is the count for one period, as of the last datagram.
func (m *Meter) Bytes() int64 { return max(m.current, m.previous) }

// Rate is that in bits a second, or zero after a pause.
func (m *Meter) Rate(now event.Time, period time.Duration) float64 {
	if now-m.began > 2*period {
		return 0
	}
	return 8 * float64(m.Bytes()) / period.Seconds()
}
