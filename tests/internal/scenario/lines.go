package scenario

import (
	"fmt"
	"time"

	"github.com/pemi-router/pemi-router/tests/internal/peers"
)

// line is an uplink other than the home link's, and a loss on the LAN that holds a download back there.
type line struct {
	mbits, millis int
	lossPercent   float64
}

var otherLines = []line{{5, 40, 1}, {16, 25, 0.5}, {30, 80, 0.3}, {50, 10, 0.5}, {150, 35, 0.1}, {200, 8, 0.2}}

// apply gives the uplink a queue of one round trip, or the home link's if that is longer.
// A download takes two seconds, or is the paper's 5 MB.
func (l line) apply(s *Setup) {
	rate := float64(l.mbits) * 1e6
	homeRate(rate)(s)
	s.WAN.RTT = time.Duration(l.millis) * time.Millisecond
	s.WAN.Queue = max(s.WAN.Queue, int(rate/8*s.WAN.RTT.Seconds()))
	s.LAN.Rate, s.LAN.Loss = max(s.LAN.Rate, 2*rate), l.lossPercent/100
	s.Work.Download = max(int64(rate/4), 5e6)
}

// lines is each of them with a receiver that answers every second packet, and with one that answers every tenth.
func lines() (lossy, harmless []Scenario) {
	for _, receiver := range []struct {
		stack peers.Stack
		title string
		share float64
	}{{peers.QUICGo, "quic-go", 0.95}, {peers.Chromium, "Chromium", 0.85}} {
		for _, l := range otherLines {
			name, title := fmt.Sprintf("%dmbit-%s", l.mbits, receiver.stack), fmt.Sprintf("%s: %d Mbit/s, %d ms", receiver.title, l.mbits, l.millis)
			ends := stacks(peers.QUICGo, receiver.stack)
			lossy = append(lossy, define("line-"+name, fmt.Sprintf("%s, %g%% loss", title, l.lossPercent), helped(receiver.share), home, l.apply, ends))
			harmless = append(harmless, define("line-clean-"+name, title, noSlower, home, l.apply, ends, clean))
		}
	}
	return lossy, harmless
}
