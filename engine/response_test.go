package engine

import (
	"testing"
	"time"
)

func ignoringLoss(s *scenario) { s.ignoresLoss = true }

func TestTheSendersResponseShowsWithoutAnyRepair(t *testing.T) {
	cfg := DefaultConfig()
	cfg.Profile = Observe
	for name, c := range map[string]struct {
		scenario
		want Response
	}{
		"Reno":                   {paperLink(), Slows},
		"Reno at 3%":             {paperLink().with(func(s *scenario) { s.lan.loss = 0.03 }), Slows},
		"Reno at home":           {homeLink(), Slows},
		"a fixed window":         {paperLink().with(ignoringLoss), Ignores},
		"a fixed window at home": {homeLink().with(ignoringLoss).with(func(s *scenario) { s.bytes *= 2 }), Ignores},
	} {
		for seed := range uint64(5) {
			if got := c.run(&cfg, seed).status.Response; got != c.want {
				t.Errorf("%s, seed %d: %q, want %q", name, seed, got, c.want)
			}
		}
	}
}

// Its queue hides the cuts of a sender that fills the link.
func TestRenoOnACleanLinkIsNotTakenToIgnoreLoss(t *testing.T) {
	for _, profile := range []Profile{Observe, Auto} {
		cfg := DefaultConfig()
		cfg.Profile = profile
		for _, s := range []scenario{paperLink().lossless(), homeLink().lossless()} {
			s.bytes *= 4
			if got := s.run(&cfg, 1).status.Response; got == Ignores {
				t.Errorf("%s at %v Mbit/s: %q", profile, s.wan.mbits, got)
			}
		}
	}
}

// downloads returns the outcomes of so many in a row from one server.
func downloads(s scenario, count int) (outcomes []outcome, after scenario) {
	cfg := DefaultConfig()
	s.known, s.server = NewClient(cfg), &Server{}
	for seed := range uint64(count) {
		got := s.run(&cfg, seed)
		outcomes = append(outcomes, got)
		s.startAt += 2*time.Second + time.Duration(float64(s.bytes)*8e3/got.mbits)
	}
	return outcomes, s
}

func TestASenderThatIgnoresLossSoonCostsNextToNoCopiesButItsFramesKeepTheirHelp(t *testing.T) {
	outcomes, s := downloads(paperLink().with(ignoringLoss), 15)
	var share float64
	for _, got := range outcomes[10:] {
		share += got.copyShare() / 5
	}
	if last := outcomes[14].status.Response; share > 0.01 || last != Ignores {
		t.Errorf("%.1f%% copies in the last five downloads, and response %q", 100*share, last)
	}
	cfg := DefaultConfig()
	if got := s.with(video).run(&cfg, 1); got.recall() < 0.8 {
		t.Errorf("%.0f%% of the video's losses were repaired, want 80", 100*got.recall())
	}
}

func TestFindingOutCostsASenderThatSlowsLittle(t *testing.T) {
	outcomes, s := downloads(paperLink(), 30)
	var seconds float64
	for _, got := range outcomes {
		seconds += 1 / got.mbits
	}
	share := float64(len(outcomes)) / seconds / s.lossless().run(nil, 0).mbits
	if last := outcomes[len(outcomes)-1].status.Response; share < 0.95 || last != Slows {
		t.Errorf("%.3f of the lossless goodput and response %q, want 0.95 and %q", share, last, Slows)
	}
}

func TestAServerThatStartsToSlowDownGetsItsRepairsBack(t *testing.T) {
	_, s := downloads(paperLink().with(ignoringLoss), 10)
	s.ignoresLoss = false
	cfg := DefaultConfig()
	if got := s.run(&cfg, 1); got.status.Response != Slows || got.recall() < 0.5 {
		t.Errorf("response %q, with %.0f%% of the losses repaired", got.status.Response, 100*got.recall())
	}
}

func TestRepairedFramesAreNotTakenForADownload(t *testing.T) {
	_, s := downloads(paperLink().with(func(s *scenario) { s.lan.loss = 0.05 }), 1)
	s.lan.loss = 0.01
	cfg := DefaultConfig()
	if got := s.with(video).run(&cfg, 1).status; got.Response != Slows || got.Bulk {
		t.Errorf("response %q, and bulk = %v", got.Response, got.Bulk)
	}
}
