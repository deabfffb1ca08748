package scenario

import (
	"fmt"
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/tests/internal/emulator"
	"github.com/pemi-router/pemi-router/tests/internal/peers"
)

// GroupRadio is QUIC on a LAN that delivers in batches.
const GroupRadio = "radio"

// radio is a 5 MB download over a batching LAN that loses 1%, by a client that has fetched 1 MB before.
func radio(s *Setup) {
	s.LAN.Rate, s.WAN.Rate, s.Before = 300e6, 40e6, 1e6
	aggregating(s)
	wanRTT(30)(s)
}

func firstDownload(s *Setup) { s.Before = 0 }
func longBatches(s *Setup)   { s.LAN.Aggregation.Batch = 4 * time.Millisecond }

// capped ends a download that loss has slowed to a crawl, if its client can. Stopping early flatters
// the slow ones, as slow start counts for more.
func capped(s *Setup) {
	if s.Work.For == 0 && s.Work.Download > 0 {
		s.Work.For = 5 * time.Second
	}
}

func onRadio(name, title string, targets []Target, changes ...change) Scenario {
	return define("radio-"+name, title, targets, slices.Concat([]change{radio}, changes, []change{capped})...)
}

func radioDownloads() (list []Scenario) {
	for _, percent := range []int{1, 2} {
		add := func(name, title string, share float64, changes ...change) {
			list = append(list, onRadio(fmt.Sprint(percent, name), fmt.Sprintf("%d%% loss%s", percent, title),
				shareOfLossless(share), append(changes, loss(percent))...))
		}
		add("", "", 0.9)
		add("-no-ping", ", no ping replies", 0.9, noPing)
		add("-first", ", the client's first download", 0.7, firstDownload)
		add("-ngtcp2", ", ngtcp2", 0.9, stacks(peers.Ngtcp2, peers.Ngtcp2))
		add("-chromium-no-ping", ", Chromium, no ping replies", 0.9, stacks(peers.QUICGo, peers.Chromium), noPing)
		add("-chromium", ", Chromium", 0.9, stacks(peers.QUICGo, peers.Chromium))
	}
	hard := shareOfLossless(0.8)
	return append(list,
		onRadio("4", "4% loss", hard, loss(4)),
		onRadio("bursts", "bursts of 4", hard, burstsOfFour),
		onRadio("batches-4ms", "batches of 4 ms", hard, longBatches),
		onRadio("padded", "padded ACKs", hard, stacks(peers.QUICGo, peers.QUICGoPadded)),
		onRadio("uplink-90ms", "90 ms uplink", hard, wanRTT(90)),
		onRadio("1mb", "1 MB", shareOfLossless(0.95), work(peers.Work{Download: 1e6})),
		onRadio("slow-lan", "30 Mbit/s LAN", hard, lanRate(30e6)),
		onRadio("home", "the home link, 0.1% loss", shareOfLossless(0.95), home, aggregating),
	)
}

func radioStacks() []Scenario {
	target := shareOfLossless(0.9)
	return []Scenario{
		onRadio("caddy", "from Caddy", target, stacks(peers.Caddy, peers.QUICGo)),
		onRadio("caddy-chromium", "from Caddy to Chromium", target, stacks(peers.Caddy, peers.Chromium)),
		onRadio("firefox", "Firefox", target, stacks(peers.QUICGo, peers.Firefox)),
		onRadio("quiche", "quiche", target, stacks(peers.QUICGo, peers.Quiche)),
		onRadio("quinn", "quinn", target, stacks(peers.Quinn, peers.Quinn)),
		onRadio("bbr", "ngtcp2 with BBR", nil, stacks(peers.Ngtcp2BBR, peers.Ngtcp2)),
	}
}

// channel makes the LAN one channel's air, for a lossy station and any clean ones, at these Mbit/s.
func channel(lossy float64, clean ...float64) change {
	return func(s *Setup) {
		s.LAN.Rate, s.LAN.Stations = lossy*1e6, []emulator.Station{{Rate: lossy * 1e6}}
		for _, rate := range clean {
			s.LAN.Stations = append(s.LAN.Stations, emulator.Station{Rate: rate * 1e6, Clean: true})
		}
	}
}

func reordering(s *Setup) { s.LAN.Reorder = emulator.Reorder{Share: 0.005, By: time.Millisecond} }

func radioLines() []Scenario {
	target := shareOfLossless(0.8)
	list := []Scenario{
		onRadio("channel", "a half-duplex channel of 300 Mbit/s", shareOfLossless(0.9), channel(300)),
		onRadio("channel-100", "a half-duplex channel of 100 Mbit/s", target, channel(100)),
		onRadio("down-only", "loss only towards the client", target, func(s *Setup) { s.LAN.CleanUp = true }),
		onRadio("reordering", "0.5% of frames 1 ms late", target, reordering),
		onRadio("wifi", "Wi-Fi loss model", target, wifi),
		onRadio("ipv6", "IPv6", target, ipv6),
	}
	for _, l := range []line{{5, 40, 2}, {16, 90, 1.5}, {150, 15, 1}, {300, 20, 0.5}} {
		list = append(list, onRadio(fmt.Sprintf("%dmbit", l.mbits), fmt.Sprintf("%d Mbit/s, %d ms, %g%% loss", l.mbits, l.millis, l.lossPercent), target, l.apply))
	}
	return list
}

func radioLoads() []Scenario {
	return []Scenario{
		onRadio("pages", "page loads", quickToLoad, pages, func(s *Setup) { s.Objects = 10 }),
		onRadio("video-bursts", "video, bursts of 4", mendsBursts, burstsOfFour, work(peers.Work{Frames: peers.Video(10 * time.Second)})),
	}
}

// lasting is a download that ends by the clock.
func lasting(length time.Duration) change { return work(peers.Work{Download: 1 << 40, For: length}) }

// recordings has Hairpin's. Their losses come in clumps, which a short download could miss.
func recordings() (list []Scenario) {
	for _, r := range []struct {
		number  int
		percent float64
	}{{14, 7.6}, {5, 0.27}, {11, 0.12}, {2, 0.1}} {
		target := shareOfLossless(0.8)
		if r.percent > 5 {
			target[0].Or = &Target{Mode: Auto, Metric: Goodput, Against: Unassisted, Towards: Lossless, Times: 0.5}
		}
		list = append(list, onRadio(fmt.Sprint("recording-", r.number), fmt.Sprintf("recording %d, %g%% loss", r.number, r.percent), target,
			clean, lasting(3*time.Second), func(s *Setup) { s.Recording = fmt.Sprintf("trace%d.log", r.number) }))
	}
	return list
}

func radioCosts() []Scenario {
	// The neighbour is a clean station, on TCP since that takes little of the machine.
	neighbour := func(s *Setup) { lasting(3 * time.Second)(s); s.Rival, s.HelpRival = peers.TCP, true }
	keepsSpeed := []Target{{Mode: Auto, Metric: RivalGoodput, Against: Lossless, Times: 0.9}}
	noLongerQueue := []Target{{Mode: Auto, Metric: Queue, Against: Lossless, Times: 1.1}}
	return []Scenario{
		onRadio("neighbour", "a neighbour's download through the uplink", keepsSpeed, neighbour, channel(60, 120), homeRate(100e6)),
		onRadio("neighbour-local", "a neighbour's download from the LAN", keepsSpeed, neighbour, channel(100, 150), func(s *Setup) { s.LocalRival = true }),
		onRadio("neighbour-call", "a neighbour's call", []Target{{Mode: Auto, Metric: RivalDelayP95, Against: Lossless, Plus: 5}}, neighbour, channel(100, 150),
			func(s *Setup) {
				s.Rival, s.RivalWork = peers.QUICGo, peers.Work{Frames: peers.Frames{Count: 150, Size: 160, PerSecond: 50}}
				s.WAN.CoDel = radioTarget // or the uplink's queue would decide the call's delay
			}),
		onRadio("clean", "no loss", noSlower, clean),
		onRadio("clean-reordering", "no loss, 0.5% of frames 1 ms late", noSlower, clean, reordering),
		onRadio("clean-noisy", "no loss, noisy ACK sizes", noSlower, clean, stacks(peers.QUICGo, peers.QUICGoNoisy)),
		onRadio("clean-down", "1% loss only towards the router", noSlower, func(s *Setup) { s.LAN.CleanDown = true }),
		onRadio("loss-stops", "10 s after the loss stops", []Target{{Mode: Auto, Metric: FinalCopies, Plus: 2}},
			lasting(11*time.Second), wanRate(20e6), wanRTT(30), firstDownload, func(s *Setup) { s.LAN.LossEnds = time.Second }),
		onRadio("uplink-queue", "the uplink's queue is full", noLongerQueue, lasting(2*time.Second)),
		onRadio("lan-queue", "a 20 Mbit/s LAN's queue is full", noLongerQueue, lasting(3*time.Second), lanRate(20e6)),
		onRadio("cpu", "100 Mbit/s, 1% loss", []Target{{Mode: Auto, Metric: RouterCPU, Plus: 30}}, busyHome),
	}
}

// steering has the paper's link, where the gain needs few copies, behind what could keep packets from the router.
func steering() (list []Scenario) {
	for _, stack := range []peers.Stack{peers.QUICGo, peers.TCP} {
		add := func(name, title string, way change) {
			list = append(list, define(fmt.Sprint(name, "-", stack), fmt.Sprint(stack, " ", title), shareOfLossless(0.9), stacks(stack, stack), way, capped))
		}
		add("shaper", "behind an ifb shaper", func(s *Setup) { s.Shaped = true })
		add("wireguard", "through WireGuard", func(s *Setup) { s.WireGuard = true })
	}
	return list
}

// Headline names the bars of the README's chart.
func Headline() []string {
	return []string{"radio-1", "radio-1-ngtcp2", "radio-1-chromium", "tcp-radio"}
}
