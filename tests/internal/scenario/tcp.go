package scenario

import (
	"fmt"
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/tests/internal/peers"
)

// GroupTCP is TCP's repair, beside a proxy that splits the connection.
const GroupTCP = "tcp"

func overTCP(name, title string, targets []Target, changes ...change) Scenario {
	return define("tcp-"+name, title, targets, slices.Concat([]change{stacks(peers.TCP, peers.TCP)}, changes, []change{capped})...)
}

func exact(share float64) []Target {
	return append(shareOfLossless(share), Target{Mode: Auto, Metric: NeedlessShare, Plus: 1})
}

// busyHome is the home link with a batching LAN that loses 1%.
func busyHome(s *Setup) {
	home(s)
	aggregating(s)
	s.LAN.Loss = 0.01
}

func tcpDownloads() []Scenario {
	bbr := stacks(peers.TCPBBR, peers.TCP)
	unhurt := []Target{noSlower[0], {Mode: Auto, Metric: Queue, Against: Unassisted, Times: 1.05}}
	return []Scenario{
		overTCP("home", "the home link, 0.1% loss", exact(0.95), home),
		overTCP("radio", "the radio link, 1% loss", exact(0.9), radio),
		overTCP("paper", "the paper's link, 1% loss", exact(0.95)),
		overTCP("1", "batching, 1% loss", exact(0.9), busyHome),
		overTCP("bursts", "batching, bursts of 4", exact(0.9), busyHome, burstsOfFour),
		overTCP("no-timestamps", "batching, no timestamps", exact(0.9), busyHome, stacks(peers.TCP, peers.TCPNoTimestamps)),
		overTCP("no-sack", "batching, no SACK", nil, busyHome, stacks(peers.TCP, peers.TCPNoSACK)),
		overTCP("reordering", "batching, 0.5% of frames 1 ms late", exact(0.9), busyHome, reordering),
		overTCP("from-gvisor", "from gVisor, with no RACK", exact(0.9), radio, stacks(peers.TCPGVisor, peers.TCP)),
		overTCP("to-gvisor", "to gVisor", exact(0.9), radio, stacks(peers.TCP, peers.TCPGVisor)),
		overTCP("pages", "page loads over HTTP/2 in Chromium", quickToLoad, radio, stacks(peers.TCP, peers.Chromium), work(peers.Work{Page: true, Loads: 6})),
		overTCP("4", "4% loss", exact(0.85), home, loss(4)),
		overTCP("300mbit", "300 Mbit/s, 0.1% loss", exact(0.85), home, homeRate(300e6), lanRate(600e6)),
		overTCP("bbr-1", "BBR, 1% loss", exact(0.95), home, loss(1), bbr),
		overTCP("bbr-4", "BBR, 4% loss", exact(0.95), home, loss(4), bbr),
		overTCP("cpu", "100 Mbit/s, 1% loss", []Target{{Mode: Auto, Metric: RouterCPU, Plus: 15}}, busyHome),
		overTCP("clean", "no loss", unhurt, home, clean),
		overTCP("uplink-loss", "0.1% loss on the uplink only", unhurt, home, clean, func(s *Setup) { s.WAN.Loss, s.Work.For = 0.001, 3*time.Second }),
		overTCP("congested", "60 Mbit/s LAN, no loss", unhurt, home, clean, lanRate(60e6)),
		overTCP("beside-quic", "beside a helped QUIC download",
			[]Target{shareOfLossless(0.8)[0], {Mode: Auto, Metric: RivalGoodput, Against: Lossless, Times: 0.8}},
			home, rival(peers.QUICGo), func(s *Setup) { s.HelpRival, s.Work.For = true, 4*time.Second }),
	}
}

func tcpAssessments() (list []Scenario) {
	for _, percent := range []float64{0.1, 1, 5} {
		list = append(list, overTCP(fmt.Sprint("assess-", percent), fmt.Sprintf("`assess`, %g%% loss", percent), []Target{{Mode: Observe, Metric: LossError, Plus: 25}},
			home, lossRate(percent/100), lasting(5*time.Second), func(s *Setup) { s.Assess = time.Second }))
	}
	return list
}
