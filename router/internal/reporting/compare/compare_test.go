package compare

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

const packetBytes = 1400

// path is a loss-based sender, modelled a round trip at a time, behind a line with a queue of
// one round trip. The line's speed wanders with other traffic.
type path struct {
	mbit float64
	rtt  time.Duration
	// loss is the last hop's, and missed the part of it that repair leaves.
	loss, missed float64
	wander       float64
	cubic        bool

	random          *rand.Rand
	now, cutAt      time.Duration
	window, peak    float64
	renoWindow      float64
	bytes, lineLuck float64
}

func (p path) seeded(seed uint64) *path {
	p.random, p.window, p.renoWindow = rand.New(rand.NewPCG(seed, 1)), 10, 10
	return &p
}

func (p *path) runUntil(end time.Duration, repair bool) uint64 {
	for p.now < end {
		keep := math.Exp(-p.rtt.Seconds() / 3)
		p.lineLuck = keep*p.lineLuck + math.Sqrt(1-keep*keep)*p.wander*p.random.NormFloat64()
		pipe := p.mbit * math.Exp(p.lineLuck) * 1e6 / 8 / packetBytes * p.rtt.Seconds()
		p.now += time.Duration(float64(p.rtt) * max(p.window/pipe, 1))
		p.bytes += p.window * packetBytes
		loss := p.loss
		if repair {
			loss *= p.missed
		}
		switch {
		case p.window > 2*pipe || p.random.Float64() > math.Pow(1-loss, p.window):
			p.peak, p.window, p.cutAt = p.window, max(0.7*p.window, 2), p.now
			p.renoWindow = p.window
		case p.peak == 0:
			p.window *= 2
		case p.cubic: // RFC 9438
			p.renoWindow += 0.53
			p.window = max(p.renoWindow, p.peak+0.4*math.Pow((p.now-p.cutAt).Seconds()-math.Cbrt(p.peak*0.3/0.4), 3))
		default:
			p.window++
		}
	}
	return uint64(p.bytes)
}

func measure(p *path) report.Comparison {
	s := New(DefaultTurns)
	for at := Interval; s.ended == ""; at += Interval {
		s.Step(at, p.runUntil(at, s.Repair()))
	}
	return s.Result()
}

const ms = time.Millisecond

func TestRatioIsWithinAQuarterNineTimesInTen(t *testing.T) {
	for name, p := range map[string]path{
		"home":           {mbit: 100, rtt: 20 * ms, loss: 0.001, cubic: true},
		"radio":          {mbit: 40, rtt: 30 * ms, loss: 0.01, wander: 0.05},
		"radio, CUBIC":   {mbit: 40, rtt: 30 * ms, loss: 0.04, cubic: true},
		"slow line":      {mbit: 5, rtt: 50 * ms, loss: 0.02},
		"long path":      {mbit: 16, rtt: 90 * ms, loss: 0.015, cubic: true},
		"fast line":      {mbit: 300, rtt: 20 * ms, loss: 0.001, cubic: true},
		"partial repair": {mbit: 40, rtt: 30 * ms, loss: 0.02, missed: 0.2},
	} {
		truth := float64(p.seeded(0).runUntil(time.Hour, true)) / float64(p.seeded(0).runUntil(time.Hour, false))
		var good, claimed int
		var seconds float64
		for seed := range uint64(200) {
			c := measure(p.seeded(seed))
			if seconds += c.Seconds / 200; math.Abs(c.Ratio/truth-1) <= 0.25 {
				good++
			}
			if c.Outcome == report.Faster {
				claimed++
			}
		}
		t.Logf("%s: truly %.1f; %d of 200 within a quarter, %d claim the gain, in %.0f s", name, truth, good, claimed, seconds)
		if good < 180 || claimed < 180 {
			t.Errorf("%s falls short", name)
		}
	}
}

func TestNoGainIsClaimedNineteenTimesInTwenty(t *testing.T) {
	for name, p := range map[string]path{
		"clean":        {mbit: 40, rtt: 30 * ms, cubic: true},
		"busy line":    {mbit: 40, rtt: 30 * ms, wander: 0.4},
		"lossy uplink": {mbit: 40, rtt: 30 * ms, loss: 0.002, missed: 1, cubic: true},
	} {
		var claimed int
		for seed := range uint64(400) {
			if measure(p.seeded(seed)).Outcome == report.Faster {
				claimed++
			}
		}
		if t.Logf("%s: a gain in %d of 400", name, claimed); claimed > 20 {
			t.Errorf("%s falls short", name)
		}
	}
}

func TestGapsBetweenDownloadsAreNotTimed(t *testing.T) {
	// A clean line of 8 Mbit/s carries downloads in these seconds.
	for want, busy := range map[string]func(second int) bool{
		Done + " " + report.NoDifference:          func(s int) bool { return s%25 > 5 },
		DownloadEnded + " " + report.NoDifference: func(s int) bool { return s < 41 },
		DownloadEnded + " " + report.TooFewTurns:  func(s int) bool { return s < 13 },
	} {
		s, bytes := New(DefaultTurns), uint64(0)
		for at := Interval; s.ended == ""; at += Interval {
			if busy(int(at.Seconds())) {
				bytes += 200_000
			}
			if s.Step(at, bytes); at-s.busyAt >= gap && !s.Repair() {
				t.Fatal("repair is off while nothing is timed")
			}
		}
		if c := s.Result(); c.Ended+" "+c.Outcome != want || c.With.Mbit != 8 || len(c.Without.Turns) > 0 && c.Without.Mbit != 8 {
			t.Errorf("got %+v, want %s", c, want)
		}
	}
}

func TestVideoInChunksEndsTheWaitInTime(t *testing.T) {
	s, bytes := New(DefaultTurns), uint64(0)
	for at := Interval; s.ended == ""; at += Interval {
		if at%(5*time.Second) < time.Second {
			bytes += 1e6
		}
		if s.Step(at, bytes); at > 3*time.Minute {
			t.Fatal("it never ends")
		}
	}
}

func TestTrickleIsNotTakenForTheDownload(t *testing.T) {
	for _, c := range []struct {
		end, every time.Duration
		lump       uint64
	}{{10 * time.Second, time.Second, 5000}, {25 * time.Second, 2 * time.Second, 10_000}, {32 * time.Second, Interval, 6000}} {
		s, bytes := New(DefaultTurns), uint64(0)
		for at := Interval; s.ended == ""; at += Interval {
			if at <= c.end {
				bytes += 200_000
			} else if at%c.every == 0 {
				bytes += c.lump
			}
			s.Step(at, bytes)
		}
		if got := s.Result(); got.Ended != DownloadEnded || got.With.Mbit != 8 || len(got.Without.Turns) > 0 && got.Without.Mbit != 8 {
			t.Errorf("%+v: %+v", c, got)
		}
	}
}
