package locate

import "time"

// A kernel answers a ping sooner than a program answers a packet, so a reply hardly ever beats
// the quickest echo. That rules out the latest packets, unless this host is slow to answer pings.

const (
	// leastSoon is the weight of such a reply, if none has been seen.
	leastSoon = 0.03
	// soonMemory is the replies that the weight is learnt from.
	soonMemory = 8
)

// soon is the share of the first replies after a pause that did beat it.
type soon struct{ share, replies float64 }

// tooSoon allows for a jittery link, which may have yet to show its quickest echo.
func (l *Link) tooSoon(took time.Duration) bool { return took < l.least.Value()-l.jitter/8 }

// inTime weighs a reply that took so long.
func (l *Link) inTime(took time.Duration) float64 {
	if l.tooSoon(took) {
		return max(l.soon.share, leastSoon)
	}
	return 1
}

// afterPause takes the time of a reply that no older packet can have drawn.
func (l *Link) afterPause(took time.Duration) {
	s := &l.soon
	s.replies = min(s.replies+1, soonMemory)
	if s.share -= s.share / s.replies; l.tooSoon(took) {
		s.share += 1 / s.replies
	}
}
