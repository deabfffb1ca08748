package emulator

import (
	"math/rand/v2"
	"time"
)

const (
	// A frame that is given up takes this many packets with it, as an A-MSDU
	// does, if they leave within frameSpan of each other.
	fewestTogether, mostTogether = 2, 9
	frameSpan                    = time.Millisecond
	// attempts is how often a frame is tried before it is given up.
	attempts = 15
	// The receiver holds what follows a missing frame until the sender asks it to
	// move on, or, if that request is lost too, until its reorder timer fires.
	reorderTimeout = 100 * time.Millisecond
)

// frames is the state of a [WiFi] for one client and direction.
type frames struct {
	WiFi
	originals, added *rand.Rand
	// doomed is the packets that may yet join the frame that is being given up.
	doomed      int
	frameCloses time.Duration
}

// send decides a packet that is on the air at now. It returns how long it and
// the packets behind it are held up.
func (f *frames) send(now time.Duration, isAdded bool) (lost bool, delay time.Duration) {
	if f.WiFi == (WiFi{}) {
		return false, 0
	}
	random := f.originals
	if isAdded {
		random = f.added
	}
	// Each packet takes the same draws, so that a seed hits the same ones in every mode.
	givenUp, together, retry := random.Float64() < f.Loss*2/(fewestTogether+mostTogether), random.IntN(mostTogether-fewestTogether+1), random.Float64()
	switch {
	case f.doomed > 0 && now <= f.frameCloses:
		f.doomed--
		return true, 0
	case givenUp:
		f.doomed, f.frameCloses = fewestTogether+together-1, now+frameSpan
		if retry < f.Retry {
			return true, reorderTimeout
		}
		return true, attempts * f.RetryDelay
	}
	for chance := f.Retry; retry < chance && delay < attempts*f.RetryDelay; chance *= f.Retry {
		delay += f.RetryDelay
	}
	return false, delay
}
