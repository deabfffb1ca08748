package engine

import (
	"testing"
	"time"
)

// These tests guard what auto gains and spends on a link that batches, with the model in sim*_test.go.

const radioSeeds = 21

func losing(share float64) func(*scenario) { return func(s *scenario) { s.lan.loss = share } }
func firstDownload(s *scenario)            { s.before = 0 }
func burstsOfFour(s *scenario)             { s.lan.burst = 4 }
func browser(s *scenario)                  { s.receiver, s.receiver.delay = answersTenth, 8*ms }
func eager(s *scenario)                    { s.receiver.eager = true }
func padding(s *scenario)                  { s.receiver.padTo = 32 }

func uplink(mbits float64, rtt time.Duration) func(*scenario) {
	return func(s *scenario) { s.wan = linkSpec{rtt: rtt, mbits: mbits, queue: rtt} }
}

func radioWith(changes ...func(*scenario)) scenario {
	s := radioLink()
	for _, change := range changes {
		change(&s)
	}
	return s
}

func TestALossyRadioLooksLossless(t *testing.T) {
	for name, c := range map[string]struct {
		scenario
		share float64
	}{
		"1% loss":                         {radioWith(), 0.9},
		"2%, a browser and no pings":      {radioWith(losing(0.02), browser, noPing), 0.9},
		"2%, an ACK for each late packet": {radioWith(losing(0.02), browser, eager), 0.9},
		"the first download":              {radioWith(firstDownload), 0.8},
		"4% loss":                         {radioWith(losing(0.04)), 0.8},
		"bursts of four":                  {radioWith(burstsOfFour), 0.8},
		"batches of 4 ms":                 {radioWith(func(s *scenario) { s.lan.batch = 4 * ms }), 0.8},
		"padded ACKs":                     {radioWith(browser, padding), 0.8},
		"a long uplink":                   {radioWith(uplink(40, 90*ms)), 0.9},
		"a slow line":                     {radioWith(uplink(5, 30*ms)), 0.9},
		"a fast line":                     {radioWith(uplink(100, 20*ms)), 0.85},
		"one megabyte":                    {radioWith(func(s *scenario) { s.bytes = 1e6 }), 0.93},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if got, copies := gain(c.scenario, radioSeeds); got < c.share || copies > 1.4 {
				t.Errorf("%.2f of the lossless goodput for %.0f%% copies, want %.2f", got, 100*copies, c.share)
			}
		})
	}
}

// Where the hop is the bottleneck, each hold ends in a burst, and the queue changes faster than echoes tell.
func TestALossIsFoundInTheLANsQueue(t *testing.T) {
	t.Parallel()
	s := radioWith(func(s *scenario) { s.lan.mbits, s.lan.aggregating = 30, false })
	if got, copies := gain(s, radioSeeds); got < 0.72 || copies > 0.12 {
		t.Errorf("%.2f of the lossless goodput for %.0f%% copies, want 0.72 for 12%% at most", got, 100*copies)
	}
}

// With one twin for each packet, these get under half of the lossless goodput.
func TestHeavyLossGetsMoreTwins(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*scenario)
		share  float64
	}{
		"8% loss": {losing(0.08), 0.8},
		"clumps":  {func(s *scenario) { s.lan.clumps = append(make([]float64, 12), 0.1, 0.3, 0.2, 0.1) }, 0.45},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if got, copies := gain(radioWith(c.change), radioSeeds); got < c.share || copies > 3.5 {
				t.Errorf("%.2f of the lossless goodput for %.0f%% copies, want %.2f", got, 100*copies, c.share)
			}
		})
	}
}

func TestTheUplinksQueueEarnsNoFurtherTwin(t *testing.T) {
	t.Parallel()
	for _, mbits := range []float64{8, 40} {
		s := radioWith(uplink(mbits, 30*ms), losing(0.02), func(s *scenario) { s.bytes = 16e6 + int(mbits*6e5) })
		if got, copies := gain(s, 7); got < 0.95 || copies > 1.2 {
			t.Errorf("at %.0f Mbit/s, %.2f of the lossless goodput for %.0f%% copies", mbits, got, 100*copies)
		}
	}
}

// Long batches can use up a trial before any search succeeds.
func TestALostPingAndASlowedSenderProveLoss(t *testing.T) {
	t.Parallel()
	cfg, s := DefaultConfig(), radioWith(func(s *scenario) { s.lan.batch = 4 * ms })
	for seed := range uint64(radioSeeds) {
		if got := s.run(&cfg, seed); got.status.Ahead == 0 {
			t.Errorf("seed %d: nothing was sent ahead, and the sender cut its window %d times", seed, got.cuts)
		}
	}
}

func TestASetShareAndATunnelBoundTheCopies(t *testing.T) {
	for name, c := range map[string]struct {
		share  float64
		tunnel bool
	}{"a tenth": {0.1, false}, "a half": {0.5, false}, "a tunnel": {0.1, true}} {
		cfg, s := DefaultConfig(), radioWith(firstDownload)
		cfg.MaxCopyShare, cfg.FollowAir, s.link.Tunnel = c.share, c.tunnel, c.tunnel
		for seed := range uint64(3) {
			if got := s.run(&cfg, seed).copyShare(); got > c.share {
				t.Errorf("%s, seed %d: %.1f%% copies", name, seed, 100*got)
			}
		}
	}
}

func TestNothingIsSentAheadInAirThatOthersWant(t *testing.T) {
	cfg := DefaultConfig()
	for others, wanted := range map[float64]bool{2e6: false, 100e6: true} {
		got := radioWith(func(s *scenario) { s.link = Link{Rate: 450e6, Others: others} }).run(&cfg, 1)
		if share := float64(got.status.Ahead) / float64(got.packets); share < 0.1 != wanted {
			t.Errorf("beside %.0f Mbit/s, %.0f%% of the packets were sent ahead", others/1e6, 100*share)
		}
	}
}

func TestWhatTCPHasShownHelpsTheFirstPacket(t *testing.T) {
	cfg, s := DefaultConfig(), radioWith(firstDownload, noPing, padding, func(s *scenario) { s.bytes = 300e3 })
	s.known = NewClient(cfg)
	s.known.SawTCP(0, 1000, 10, 7*ms)
	if got := s.run(&cfg, 1); got.cuts > 0 || got.status.Ahead < uint64(got.packets)*9/10 || got.status.Hidden == 0 || !got.learnt.SendingAhead {
		t.Errorf("%d cuts in %d packets: %+v, %+v", got.cuts, got.packets, got.status, got.learnt)
	}
}

func TestALossThatTwinsHideIsStillMeasured(t *testing.T) {
	cfg, s := DefaultConfig(), radioWith(losing(0.02), func(s *scenario) { s.bytes = 15e6 })
	if got := medianOf(5, func(seed uint64) float64 { return s.run(&cfg, seed).learnt.Loss }); got < 0.012 || got > 0.03 {
		t.Errorf("a loss of 2%% was taken for %.1f%%", 100*got)
	}
}

func TestCopiesStopWhenTheLossDoes(t *testing.T) {
	t.Parallel()
	cfg, s := DefaultConfig(), radioWith(uplink(15, 30*ms), func(s *scenario) { s.bytes, s.lan.lossUntil = 30e6, 5*time.Second })
	if got := medianOf(5, func(seed uint64) float64 {
		got := s.run(&cfg, seed)
		return float64(got.lastCopies) / float64(got.lastPackets)
	}); !(got < 0.02) {
		t.Errorf("%.1f%% copies ten seconds later", 100*got)
	}
}

func TestTheCapacityIsMeasuredWithoutPings(t *testing.T) {
	cfg := DefaultConfig()
	for _, mbits := range []float64{20, 60} {
		s := radioWith(noPing, func(s *scenario) { s.lan.mbits = mbits })
		if got := medianOf(5, func(seed uint64) float64 { return s.run(&cfg, seed).learnt.Capacity / 1e6 }); got < mbits*3/4 || got > mbits*3/2 {
			t.Errorf("a link of %.0f Mbit/s was taken for %.0f", mbits, got)
		}
	}
}

func TestAFastLinkIsNotReportedAsSlow(t *testing.T) {
	cfg, s := DefaultConfig(), radioWith(uplink(8, 60*ms), losing(0.02))
	var wrong int
	for seed := range uint64(radioSeeds) {
		if got := s.run(&cfg, seed).learnt.Capacity / 1e6; got != 0 && got < s.lan.mbits/3 {
			wrong++
		}
	}
	if wrong > 2 {
		t.Errorf("%d of %d runs took the link for a third of its speed or less", wrong, radioSeeds)
	}
}

func TestACleanRadioDoesNotNoticeAuto(t *testing.T) {
	for name, change := range map[string]func(*scenario){
		"plain": unchanged, "no ping replies": noPing, "padded ACKs": padding,
		"noisy ACK sizes":         func(s *scenario) { s.receiver.noise = 3 },
		"loss towards the router": func(s *scenario) { s.lossUp = 0.02 },
		"skipped numbers":         func(s *scenario) { s.skipEvery = 90 },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := radioWith(losing(0), change)
			if got, copies := gain(s, radioSeeds); got < 0.98 || copies > 0.01 {
				t.Errorf("%.3f of the unassisted goodput, and %.2f%% copies", got, 100*copies)
			}
		})
	}
}
