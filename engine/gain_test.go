package engine

import (
	"slices"
	"testing"
	"time"
)

// These tests guard what the profiles achieve on the model in sim*_test.go. It
// is deterministic, so a bound fails only when the engine changes. The bounds
// leave room for a change that merely reshuffles which seeds are lucky.

const seeds = 41

// homeSeeds is fewer, since each run has five times the packets.
const homeSeeds = 21

func median(measure func(seed uint64) float64) float64 { return medianOf(seeds, measure) }

func medianOf(seeds int, measure func(seed uint64) float64) float64 {
	values := make([]float64, seeds)
	for seed := range values {
		values[seed] = measure(uint64(seed))
	}
	return middle(values)
}

func middle(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// gain returns the median share of the lossless goodput, and of copies.
func gain(s scenario, seeds int) (goodput, copies float64) {
	cfg, shares := DefaultConfig(), make([]float64, seeds)
	goodput = medianOf(seeds, func(seed uint64) float64 {
		helped := s.run(&cfg, seed)
		shares[seed] = helped.copyShare()
		return helped.mbits / s.lossless().run(nil, seed).mbits
	})
	return goodput, middle(shares)
}

// shareOfLossless also holds a link to a tenth of copies, unless it is hard.
func shareOfLossless(t *testing.T, s scenario, seeds int) float64 {
	goodput, copies := gain(s, seeds)
	if copies > 0.1 && !s.hard {
		t.Errorf("%.1f%% copies", 100*copies)
	}
	return goodput
}

func aggregating(s *scenario) { s.lan.aggregating, s.hard = true, true }
func stalling(s *scenario)    { s.lan.stallEvery, s.hard = time.Second, true }
func sparse(s *scenario)      { s.receiver = answersTenth }
func video(s *scenario)       { s.frames = 600 }
func uplinkLoss(s *scenario)  { s.wan.loss = 0.01 }
func noPing(s *scenario)      { s.noPing = true }
func unchanged(*scenario)     {}

func TestAutoApproachesLosslessGoodputAtHome(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*scenario)
		share  float64
	}{
		"a reply for two":  {unchanged, 0.95},
		"a reply for ten":  {sparse, 0.85},
		"no ping replies":  {noPing, 0.85},
		"a starved host":   {func(s *scenario) { s.receiver.starved = true }, 0.75},
		"bursts of loss":   {func(s *scenario) { s.lan.burst = 4 }, 0.85},
		"a reorder buffer": {func(s *scenario) { s.lan.burst, s.lan.reordering = 5, true }, 0.8},
		"0.3% loss":        {func(s *scenario) { s.lan.loss = 0.003 }, 0.75},
		"1% loss":          {func(s *scenario) { s.lan.loss, s.hard = 0.01, true }, 0.6},
		"a slow LAN":       {func(s *scenario) { s.lan.mbits = 60 }, 0.8},
		"and a fair one":   {func(s *scenario) { s.lan.mbits, s.lan.fair = 60, true }, 0.7},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if got := shareOfLossless(t, homeLink().with(c.change), homeSeeds); got < c.share {
				t.Errorf("%.2f of the lossless goodput, want %.2f", got, c.share)
			}
		})
	}
}

// One early miss halves these runs, so the median takes more seeds.
func TestAutoHelpsAtHomeWhereALossIsHardToPlace(t *testing.T) {
	for name, change := range map[string]func(*scenario){
		"aggregation":                    aggregating,
		"pings slower than QUIC replies": func(s *scenario) { s.pingDelay = 300 * us },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if got := shareOfLossless(t, homeLink().with(change), 5*homeSeeds); got < 0.8 {
				t.Errorf("%.2f of the lossless goodput, want 0.80", got)
			}
		})
	}
}

// Behind a deep queue, slow start leaves such a receiver's replies full. Were they
// left so, the mean would be under 0.7.
func TestAutoHelpsAReceiverThatListsFewRanges(t *testing.T) {
	t.Parallel()
	cfg, s := DefaultConfig(), homeLink().with(func(s *scenario) { s.receiver.forgetful, s.wan.queue = true, 50*ms })
	var mean float64
	for seed := range uint64(homeSeeds) {
		mean += s.run(&cfg, seed).mbits / s.lossless().run(nil, seed).mbits / homeSeeds
	}
	if mean < 0.74 {
		t.Errorf("%.2f of the lossless goodput, want 0.74", mean)
	}
}

// These runs scatter widely, so the median takes more seeds.
func TestAutoHelpsASparseReceiverThatIgnoresPings(t *testing.T) {
	t.Parallel()
	s := paperLink().with(func(s *scenario) { s.noPing, s.receiver = true, answersTenth })
	if got := shareOfLossless(t, s, 5*seeds); got < 0.6 {
		t.Errorf("%.2f of the lossless goodput, want 0.60", got)
	}
}

func TestAutoApproachesLosslessGoodput(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*scenario)
		share  float64
	}{
		"a reply for two":   {unchanged, 0.95},
		"a reply for each":  {func(s *scenario) { s.receiver = answersEach }, 0.95},
		"a reply for ten":   {sparse, 0.85},
		"wobbling sizes":    {func(s *scenario) { s.receiver.wobbles = true }, 0.88},
		"a busy receiver":   {func(s *scenario) { s.receiver.busy = true }, 0.95},
		"no ping replies":   {noPing, 0.95},
		"met mid-way":       {func(s *scenario) { s.midway = true }, 0.95},
		"skipped numbers":   {func(s *scenario) { s.skipEvery = 90 }, 0.75},
		"aggregation":       {aggregating, 0.85},
		"stalls":            {stalling, 0.65},
		"bursts of loss":    {func(s *scenario) { s.lan.burst = 3 }, 0.9},
		"a 50 Mbit/s path":  {func(s *scenario) { s.wan.mbits = 50 }, 0.85},
		"a 20 ms LAN":       {func(s *scenario) { s.lan.rtt = 20 * ms }, 0.83},
		"a 200 ms uplink":   {func(s *scenario) { s.wan.rtt, s.wan.queue = 200*ms, 200*ms }, 0.95},
		"a slow LAN's wait": {func(s *scenario) { s.lan.mbits, s.wan.mbits, s.batch, s.hard = 10, 100, 6, true }, 0.45},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if got := shareOfLossless(t, paperLink().with(c.change), seeds); got < c.share {
				t.Errorf("%.2f of the lossless goodput, want %.2f", got, c.share)
			}
		})
	}
}

// On a slow line, a receiver that answers every tenth packet mostly answers on its timer. Were
// the byte that this adds taken for part of the floor, the first two would get 0.6 at most.
func TestAutoHelpsAReceiverThatAnswersOnATimer(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*scenario)
		share  float64
	}{
		"plain":          {unchanged, 0.88},
		"aggregation":    {aggregating, 0.7},
		"a coarse delay": {func(s *scenario) { s.receiver.coarse = true }, 0.88},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := paperLink().with(sparse).with(c.change)
			s.wan.mbits, s.bytes = 5, 3e6
			if got := shareOfLossless(t, s, seeds); got < c.share {
				t.Errorf("%.2f of the lossless goodput, want %.2f", got, c.share)
			}
		})
	}
}

// A loss in slow start costs the most, and comes when the least is known.
func TestAnEarlyLossIsHiddenWhereverItFalls(t *testing.T) {
	cfg := DefaultConfig()
	for name, change := range map[string]func(*scenario){
		"plain":            unchanged,
		"a 50 Mbit/s path": func(s *scenario) { s.wan.mbits = 50 },
		"a 20 ms LAN":      func(s *scenario) { s.lan.rtt = 20 * ms },
	} {
		s := paperLink().lossless().with(change)
		var heard []int
		for s.loseOnly = 11; s.loseOnly <= 140; s.loseOnly++ {
			if s.run(&cfg, uint64(s.loseOnly)).cuts > 0 {
				heard = append(heard, s.loseOnly)
			}
		}
		if len(heard) > 10 {
			t.Errorf("%s: the sender heard of the loss of packets %v, want 10 of 130 at most", name, heard)
		}
	}
}

// A page's connections keep the budget low. Were it spent on long shots, the next flow's
// early loss would find nothing left, and 5% of the flows would take twice as long.
func TestShortFlowsLeaveCopiesForEachOther(t *testing.T) {
	t.Parallel()
	cfg, s := DefaultConfig(), homeLink().with(sparse)
	s.bytes, s.lan.loss, s.receiver.busy = 800e3, 0.005, true
	lossless := s.lossless().run(nil, 0).mbits
	s.known, s.server = NewClient(cfg), &Server{}
	var slow int
	for seed := range uint64(1000) {
		if s.startAt += 2 * time.Second; s.run(&cfg, seed).mbits < lossless/2 {
			slow++
		}
	}
	if slow > 35 {
		t.Errorf("%d of 1000 flows took twice as long as without loss, want 35 at most", slow)
	}
}

func TestAutoMultipliesGoodputUnderHeavyLoss(t *testing.T) {
	cfg, s := DefaultConfig(), paperLink().with(func(s *scenario) { s.lan.loss = 0.05 })
	if got := median(func(seed uint64) float64 { return s.run(&cfg, seed).mbits / s.run(nil, seed).mbits }); got < 2.5 {
		t.Errorf("%.2f times the unassisted goodput, want 2.5", got)
	}
}

func TestAutoKeepsFramesOnTime(t *testing.T) {
	cfg := DefaultConfig()
	for name, change := range map[string]func(*scenario){
		"a reply for two":                   unchanged,
		"a reply for each, skipped numbers": func(s *scenario) { s.receiver, s.skipEvery = answersEach, 90 },
	} {
		s := paperLink().with(video).with(change)
		lossless := s.lossless().run(nil, 0).frameDelays
		for percentile, allowed := range map[int]time.Duration{90: 10 * ms, 99: 30 * ms} {
			i := s.frames * percentile / 100
			if got := median(func(seed uint64) float64 { return float64(s.run(&cfg, seed).frameDelays[i] - lossless[i]) }); got > float64(allowed) {
				t.Errorf("%s: p%d is %v above lossless, want %v at most", name, percentile, time.Duration(got), allowed)
			}
		}
	}
}

// Unassisted, the p99 is some 85 ms above lossless.
func TestAutoKeepsACallOnTime(t *testing.T) {
	cfg, s := DefaultConfig(), paperLink().with(func(s *scenario) { s.frames, s.call, s.lan.loss = 1000, true, 0.03 })
	lossless := s.lossless().run(nil, 0).frameDelays[990]
	if got := time.Duration(median(func(seed uint64) float64 { return float64(s.run(&cfg, seed).frameDelays[990] - lossless) })); got > 30*ms {
		t.Errorf("p99 is %v above lossless, want 30 ms at most", got)
	}
}

func TestAutoMendsOutages(t *testing.T) {
	cfg := DefaultConfig()
	for name, change := range map[string]func(*scenario){"with pings": unchanged, "without": noPing} {
		s := paperLink().lossless().with(video).with(change).with(func(s *scenario) { s.wan.rtt, s.wan.queue = 100*ms, 100*ms })
		lossless := s.run(nil, 0).frameDelays[s.frames*99/100]
		s.lan.outageEvery = 3010 * ms
		added := func(cfg *Config) float64 {
			return median(func(seed uint64) float64 { return float64(s.run(cfg, seed).frameDelays[s.frames*99/100] - lossless) })
		}
		if got, alone := added(&cfg), added(nil); got > alone/4 {
			t.Errorf("%s: outages add %v at p99, and %v unassisted", name, time.Duration(got), time.Duration(alone))
		}
	}
}

func TestACleanLinkDoesNotNoticeAuto(t *testing.T) {
	cfg := DefaultConfig()
	for name, change := range map[string]func(*scenario){
		"plain": unchanged, "aggregation": aggregating, "stalls": stalling, "a reply for ten": sparse,
		"loss on the uplink": uplinkLoss, "no ping replies": noPing,
		"skipped numbers":  func(s *scenario) { s.skipEvery = 90 },
		"a full LAN queue": func(s *scenario) { s.lan.mbits = 5 },
		"a small window": func(s *scenario) {
			s.wan, s.lan.aggregating = linkSpec{rtt: 15 * ms, mbits: 5, queue: 20 * ms}, true
			s.receiver, s.receiver.delay = answersTenth, 4*ms
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := paperLink().lossless().with(change)
			if got := median(func(seed uint64) float64 { return s.run(&cfg, seed).copyShare() }); got > 0.01 {
				t.Errorf("%.2f%% copies, want 1%% at most", 100*got)
			}
			if got := median(func(seed uint64) float64 { return s.run(&cfg, seed).mbits / s.run(nil, seed).mbits }); got < 0.98 {
				t.Errorf("%.3f of the unassisted goodput, want 0.98", got)
			}
		})
	}
}

func TestACleanHomeLinkDoesNotNoticeAuto(t *testing.T) {
	cfg := DefaultConfig()
	for name, change := range map[string]func(*scenario){"plain": unchanged, "aggregation": aggregating, "no ping replies": noPing} {
		s := homeLink().lossless().with(change)
		var copies, pings, speed []float64
		var repairs int
		for seed := range uint64(7) {
			got := s.run(&cfg, seed)
			// An old range passes for a fill in a few downloads of a hundred. Users are told of three or more.
			if repairs += int(got.status.Repaired); repairs > 1 {
				t.Errorf("%s, seed %d: %+v", name, seed, got.status)
			}
			copies, pings = append(copies, got.copyShare()), append(pings, float64(got.pings)/float64(got.packets))
			speed = append(speed, got.mbits/s.run(nil, seed).mbits)
		}
		if middle(copies) > 0.01 || middle(pings) > 0.01 || middle(speed) < 0.97 {
			t.Errorf("%s: copies %.4f, pings %.4f, and %.3f of the speed alone", name, copies, pings, speed)
		}
	}
}

// With a skipped number in each round trip, old ranges are dropped during most searches.
func TestSkippedNumbersSeldomPassForRepairs(t *testing.T) {
	t.Parallel()
	cfg, s := DefaultConfig(), paperLink().lossless().with(func(s *scenario) { s.skipEvery = 90 })
	var misled int
	for seed := range uint64(100) {
		misled += min(int(s.run(&cfg, seed).status.Repaired), 1)
	}
	if misled > 7 {
		t.Errorf("%d of 100 clean downloads had a repair, want 7 at most", misled)
	}
}

func TestShortCleanFlowsAreNotCalledHelped(t *testing.T) {
	cfg, s := DefaultConfig(), paperLink().lossless().with(func(s *scenario) { s.bytes = 100e3 })
	var copies, packets int
	s.known = NewClient(cfg)
	for seed := range uint64(seeds) {
		s.startAt += 2 * time.Second
		got := s.run(&cfg, seed)
		if copies, packets = copies+got.copies, packets+got.packets; got.status.Reason == Helping {
			t.Errorf("seed %d: %+v", seed, got.status)
		}
	}
	if copies > packets/100 {
		t.Errorf("%d copies of %d packets, want 1%% at most", copies, packets)
	}
}

func TestAutoBacksOffWhenTheLossIsUpstream(t *testing.T) {
	cfg := DefaultConfig()
	got := paperLink().lossless().with(uplinkLoss).run(&cfg, 1).status
	if got.Reason != CopiesUseless || got.Held > got.Datagrams[LAN]/16 {
		t.Errorf("reason %q after holding %d replies, want %q and few", got.Reason, got.Held, CopiesUseless)
	}
}

func TestPaperFindsMostLosses(t *testing.T) {
	cfg, s := DefaultConfig(), paperLink()
	cfg.Profile, s.receiver = Paper, answersEach
	if got := median(func(seed uint64) float64 { return s.run(&cfg, seed).recall() }); got < 0.6 {
		t.Errorf("recall %.2f, want 0.6", got)
	}
}
