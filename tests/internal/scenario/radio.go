package scenario

import (
	"fmt"
	"slices"
	"time"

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
		add("-chromium", ", Chromium", 0.9, stacks(peers.QUICGo, peers.Chromium))
	}
	hard := shareOfLossless(0.8)
	return append(list,
		onRadio("4", "4% loss", hard, loss(4)),
		onRadio("bursts", "bursts of 4", hard, burstsOfFour),
		onRadio("batches-4ms", "batches of 4 ms", hard, longBatches),
		onRadio("uplink-90ms", "90 ms uplink", hard, wanRTT(90)),
		onRadio("1mb", "1 MB", shareOfLossless(0.95), work(peers.Work{Download: 1e6})),
		onRadio("slow-lan", "30 Mbit/s LAN", hard, lanRate(30e6)),
		onRadio("home", "the home link, 0.1% loss", shareOfLossless(0.95), home, aggregating),
	)
}

// Headline names the bars of the README's chart.
func Headline() []string {
	return []string{"radio-1", "radio-1-ngtcp2", "radio-1-chromium", "tcp-radio"}
}
