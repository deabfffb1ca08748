package spend

import (
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
)

// pace is a probe after so many datagrams or so long, whichever comes first.
type pace struct {
	datagrams int
	time      time.Duration
}

var (
	// A lossy client's probes and fences together stay within mostPings: under
	// 7% of its packets, or 100 a second.
	lossyPace, mostPings = pace{20, 14 * time.Millisecond}, pace{18, 11 * time.Millisecond}
	cleanPace            = pace{256, 50 * time.Millisecond}
	deafPace             = pace{1 << 30, 250 * time.Millisecond}
)

const (
	// firstPings go at the lossy pace, to measure the link.
	firstPings = 64
	// maxFences is the fences that can be saved up.
	maxFences = 16
)

type pings struct {
	sent int
	// owed is the pings beyond mostPings.
	owed float64
}

func (p pace) share(since time.Duration, datagrams int) float64 {
	return max(float64(since)/float64(p.time), float64(datagrams)/float64(p.datagrams))
}

// Ping is the occasion for a probe.
type Ping struct {
	// Since and Datagrams count from the last one.
	Since     time.Duration
	Datagrams int
	// Fence says that copies have just left, Deaf that the client ignores pings,
	// and Doubt that a recent gap may have been a loss.
	Fence, Deaf, Doubt bool
}

// Ping reports whether to send one.
func (a *Account) Ping(now event.Time, ping Ping) bool {
	p, pace := &a.pings, cleanPace
	switch {
	case ping.Deaf:
		pace, ping.Fence = deafPace, false
	case a.Suspect(now) || p.sent < firstPings:
		pace = lossyPace
	case ping.Doubt && ping.Datagrams < lossyPace.datagrams:
		pace = lossyPace // a lost ping would settle it, and the flow is slow
	}
	if !ping.Fence && ping.Since < pace.time && ping.Datagrams < pace.datagrams {
		return false
	}
	owed := max(p.owed-mostPings.share(ping.Since, ping.Datagrams), 0) + 1
	if owed > maxFences {
		return false
	}
	p.sent, p.owed = min(p.sent+1, firstPings), owed
	return true
}
