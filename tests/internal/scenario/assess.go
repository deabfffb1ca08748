package scenario

import (
	"fmt"
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/tests/internal/peers"
)

// GroupAssess scores `pemi-router assess`.
const GroupAssess = "assess"

func assessments() (list []Scenario) {
	for _, link := range []struct {
		name, title string
		base        change
		slowLAN     change
		usualLoss   float64
	}{
		{"paper", "the paper's link", func(s *Setup) { s.Assess = time.Minute }, slowLAN, 0.01},
		// This carries three times as much in a third of the time.
		{"home", "home", func(s *Setup) { home(s); s.Assess = 20 * time.Second }, lanRate(60e6), 0.001},
	} {
		add := func(name, title string, percent float64, changes ...change) {
			// No download should run on for long after the time is up.
			brief := func(s *Setup) {
				if s.LAN.Loss >= 0.01 && s.Server != peers.Ngtcp2BBR {
					s.Work.Download = 5e6
				}
			}
			list = append(list, define(fmt.Sprintf("assess-%s-%g%s", link.name, percent, name), fmt.Sprintf("%s, %g%% loss%s", link.title, percent, title),
				nil, slices.Concat([]change{link.base, lossRate(percent / 100)}, changes, []change{brief})...))
		}
		uplinkLoss := func(s *Setup) { s.WAN.Loss = link.usualLoss }
		for _, percent := range []float64{0, 0.01, 0.1, 1, 3} {
			add("", "", percent)
		}
		add("-uplink", ", lossy uplink", 0, uplinkLoss)
		add("-congested", ", congested LAN", 0, link.slowLAN)
		add("-stalling", ", stalling LAN", 0, stalling)
		add("-cubic", ", CUBIC", 1, stacks(peers.Ngtcp2, peers.Ngtcp2))
		add("-bbr", ", BBR", 1, stacks(peers.Ngtcp2BBR, peers.Ngtcp2))
		add("-chromium", ", Chromium", 100*link.usualLoss, stacks(peers.QUICGo, peers.Chromium))
		add("-no-ping", ", no ping replies", 0, noPing)
		add("-no-ping", ", no ping replies", 100*link.usualLoss, noPing)
		if link.name == "paper" {
			add("-uplink-no-ping", ", lossy uplink, no ping replies", 0, uplinkLoss, noPing)
			add("-congested-no-ping", ", congested LAN, no ping replies", 0, link.slowLAN, noPing)
			add("-stalling-no-ping", ", stalling LAN, no ping replies", 0, stalling, noPing)
			add("-bbr-no-ping", ", BBR, no ping replies", 1, stacks(peers.Ngtcp2BBR, peers.Ngtcp2), noPing)
			add("-bbr", ", BBR", 3, stacks(peers.Ngtcp2BBR, peers.Ngtcp2))
			add("-chromium", ", Chromium", 0, stacks(peers.QUICGo, peers.Chromium))
			add("-quinn", ", quinn", 1, stacks(peers.Quinn, peers.Quinn))
		}
	}
	return list
}
