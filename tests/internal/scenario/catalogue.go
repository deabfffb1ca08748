package scenario

import (
	"fmt"
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/tests/internal/peers"
)

// The headline: each real stack on the home link, and on the paper's.
const (
	GroupHome      = "home"
	GroupReceivers = "receivers"
)

// Catalogue lists every scenario.
func Catalogue() []Scenario {
	lossyLines, cleanLines := lines()
	return slices.Concat(
		group(GroupRadio, radioDownloads()),
		group("radio-stacks", radioStacks()),
		group("radio-lines", radioLines()),
		group("radio-loads", radioLoads()),
		group("recordings", recordings()),
		group("radio-costs", radioCosts()),
		group("steering", steering()),
		group(GroupTCP, tcpDownloads()),
		group("tcp-assess", tcpAssessments()),
		group(GroupHome, homeReceivers()),
		group("home-links", homeLinks()),
		group("home-loads", homeLoads()),
		group("home-harmless", homeHarmless()),
		group("short-flows", shortFlows()),
		group("home-fairness", homeFairness()),
		group("lines", lossyLines),
		group("lines-harmless", cleanLines),
		group(GroupReceivers, receivers()),
		group("harder", harder()),
		group("objects", objects()),
		group(GroupVideo, frames()),
		group(groupBudget, framesBudget()),
		group("harmless", harmless()),
		group("harmless-frames", harmlessFrames()),
		group("fairness", fairness()),
		group("links", links()),
		group("mixed", mixed()),
		group("calls", calls()),
		group(GroupSizes, sizes()),
		group(GroupLossRate, lossRates()),
		group(groupSenders, senders()),
		group("replay", replays()),
		group(GroupCellular, cellular()),
		group(GroupAssess, assessments()),
	)
}

// Demo is what `pemi-lab demo --serve` runs.
func Demo() (download, frames Scenario) {
	return define("download", "5 MB download", nil),
		define("video", "30 fps video", nil, work(peers.Work{Frames: peers.Video(10 * time.Second)}))
}

func group(name string, scenarios []Scenario) []Scenario {
	for i := range scenarios {
		scenarios[i].Group = name
	}
	return scenarios
}

// receivers serves quiche from quic-go, since quiche's own sender shrugs off 1% loss.
func receivers() []Scenario {
	return []Scenario{
		define("quic-go", "quic-go", shareOfLossless(0.95)),
		define("ngtcp2", "ngtcp2", shareOfLossless(0.95), stacks(peers.Ngtcp2, peers.Ngtcp2)),
		define("quiche", "quiche", shareOfLossless(0.95), stacks(peers.QUICGo, peers.Quiche)),
		define("quinn", "quinn", shareOfLossless(0.95), stacks(peers.Quinn, peers.Quinn)),
		define("chromium", "Chromium", shareOfLossless(0.9), stacks(peers.QUICGo, peers.Chromium)),
		define("firefox", "Firefox", shareOfLossless(0.9), stacks(peers.QUICGo, peers.Firefox)),
	}
}

func harder() []Scenario {
	list := []Scenario{
		define("uplink-50mbit", "50 Mbit/s uplink", shareOfLossless(0.85), wanRate(50e6)),
		define("aggregating", "aggregating LAN", shareOfLossless(0.85), aggregating),
	}
	for percent := 2; percent <= 5; percent++ {
		list = append(list, define(fmt.Sprint("loss-", percent), fmt.Sprintf("%d%% loss", percent), heavyLoss, loss(percent)))
	}
	return append(list, define("bursts", "1% loss in bursts of 3", heavyLoss, bursts))
}

func objects() []Scenario {
	return []Scenario{define("objects-100kb", "100 kB objects", quickToLoad, smallObjects)}
}

func harmless() []Scenario {
	return []Scenario{
		define("clean", "no loss", noSlower, clean),
		define("clean-aggregating", "aggregating LAN", noSlower, clean, aggregating),
		define("clean-stalling", "stalling LAN", noSlower, clean, stalling),
		define("clean-uplink-loss", "1% loss on the uplink", noSlower, clean, lossyUplink),
		define("clean-bbr", "ngtcp2 with BBR", noSlower, clean, stacks(peers.Ngtcp2BBR, peers.Ngtcp2)),
		define("clean-upload", "upload", noSlower, clean, work(peers.Work{Upload: 5e6})),
		define("clean-both-ways", "both ways at once", noSlower, clean, work(peers.Work{Download: 5e6, Upload: 5e6})),
		define("clean-no-ping", "no ping replies", noSlower, clean, noPing),
		define("clean-quiche", "quiche at both ends", noSlower, clean, stacks(peers.Quiche, peers.Quiche)),
		define("clean-chromium", "Chromium", noSlower, clean, stacks(peers.QUICGo, peers.Chromium)),
	}
}

func harmlessFrames() []Scenario {
	return []Scenario{
		define("clean-video", "no loss", noLater, clean, video),
		define("clean-video-aggregating", "aggregating LAN", noLater, clean, video, aggregating),
		define("clean-video-stalling", "stalling LAN", noLater, clean, video, stalling),
		define("clean-video-uplink-loss", "1% loss on the uplink", noLater, clean, video, lossyUplink),
		define("clean-video-no-ping", "no ping replies", noLater, clean, video, noPing),
	}
}

// fairness sets no queue target where random loss has unassisted flows leave
// the link idle, since any gain at all then makes a queue.
func fairness() (list []Scenario) {
	for _, other := range []peers.Stack{peers.QUICGo, peers.TCP} {
		name, title := string(other), ", shared with "+string(other)
		list = append(list,
			define("congested-lan-"+name, "10 Mbit/s LAN"+title, fair, rival(other), slowLAN, clean),
			define("congested-uplink-"+name, "uplink"+title, fair, rival(other), clean),
			define("congested-lossy-lan-"+name, "10 Mbit/s LAN with 1% loss"+title, []Target{rivalUnhurt}, rival(other), slowLAN),
			define("congested-lossy-uplink-"+name, "uplink, 1% LAN loss"+title, []Target{rivalUnhurt}, rival(other)),
			define("congested-lossy-slow-uplink-"+name, "4 Mbit/s uplink, 1% LAN loss"+title, fair, rival(other), wanRate(4e6)),
			define("video-beside-"+name, "video, 1% LAN loss"+title, []Target{rivalUnhurt}, rival(other), video),
		)
	}
	return list
}

func links() (list []Scenario) {
	target := shareOfLossless(0.95)
	for _, millis := range []int{1, 5, 10, 20} {
		list = append(list, define(fmt.Sprintf("lan-%dms", millis), fmt.Sprintf("LAN %d ms", millis), target, lanRTT(millis)))
	}
	for _, millis := range []int{20, 100, 200} {
		list = append(list, define(fmt.Sprintf("uplink-%dms", millis), fmt.Sprintf("uplink %d ms", millis), target, wanRTT(millis)))
	}
	return append(list,
		define("lan-bottleneck", "10 Mbit/s LAN behind 100 Mbit/s", nil, slowLAN),
		define("ipv6", "IPv6", target, ipv6),
		define("no-ping", "no ping replies", target, noPing),
		define("stalling", "stalling LAN", nil, stalling),
		define("restart", "router restarted after 1.5 s", nil, router(Router{RestartAfter: 1500 * time.Millisecond})),
		define("upload", "upload", nil, work(peers.Work{Upload: 5e6})),
	)
}

func mixed() []Scenario {
	pair := func(server, client peers.Stack, share float64) Scenario {
		return define(fmt.Sprintf("%s-to-%s", server, client), fmt.Sprintf("%s to %s", server, client), shareOfLossless(share), stacks(server, client))
	}
	paperGain := []Target{{Mode: Paper, Metric: Goodput, Against: Unassisted, Times: 1.5}}
	return []Scenario{
		pair(peers.Ngtcp2, peers.QUICGo, 0.95),
		pair(peers.QUICGo, peers.Ngtcp2, 0.95),
		pair(peers.Quiche, peers.Quiche, 0.95),
		pair(peers.Quiche, peers.Quinn, 0.95),
		pair(peers.Quinn, peers.QUICGo, 0.95),
		pair(peers.Ngtcp2, peers.Chromium, 0.85),
		define("ngtcp2-every-packet", "ngtcp2 answering every packet", append(paperGain, shareOfLossless(0.95)...), stacks(peers.Ngtcp2, peers.Ngtcp2Eager)),
		define("bbr", "ngtcp2 with BBR", nil, stacks(peers.Ngtcp2BBR, peers.Ngtcp2)),
	}
}

func calls() []Scenario {
	return []Scenario{
		define("call", "64 kbit/s call, 3% loss", nil, call, loss(3)),
		define("call-opt-in", "the same with calls_and_games", nil, call, loss(3), router(Router{Config: `repair.calls_and_games = "500 kbit/s"`})),
	}
}
