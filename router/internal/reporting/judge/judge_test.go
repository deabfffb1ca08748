package judge

import (
	"cmp"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

const ms, packetSize = time.Millisecond, 1250

// story is a minute of one download, with a round trip of 50 ms.
type story struct {
	// The rate swings between low and high, in Mbit/s.
	low, high float64
	// lastHop is lost each way, and uplink on the way to the router.
	lastHop, uplink       float64
	repairs, deaf, frames bool
	response              engine.Response
	queue, length         time.Duration
	// stall holds the packets up for so long each second, and then lets them go at once.
	stall time.Duration
}

func (s story) tell(seed uint64) (log *Log) {
	log = new(Log)
	random := rand.New(rand.NewPCG(seed, 1))
	status := engine.Status{Sender: engine.WAN, HasSender: true, RTT: [2]time.Duration{2 * ms, 48 * ms}, Bulk: !s.frames, Response: s.response}
	var witness Witness
	var lastPing engine.Time
	for now := time.Second; now < time.Second+cmp.Or(s.length, time.Minute); {
		now += time.Duration(packetSize * 8e3 / (s.low + (s.high-s.low)*float64(now%(2*time.Second))/2e9))
		status.Datagrams[engine.WAN]++
		status.Bytes[engine.WAN] += packetSize
		switch lost := random.Float64() < s.lastHop; {
		case lost && s.repairs:
			status.Repaired++
		case lost || random.Float64() < s.uplink:
			status.Exposed++
			if s.repairs {
				status.Copies += 5
			}
		}
		seen := max(now, now.Truncate(time.Second)+s.stall)
		if log.Packet(seen, packetSize); witness.Due(seen) {
			log.Sample(seen, &witness, &status, engine.Auto)
		}
		if now >= lastPing+5*ms {
			number := log.Ping()
			if lastPing = now; !s.deaf && random.Float64() >= 2*s.lastHop {
				log.Echo(now, number, 2*ms+min(s.queue, now-time.Second))
			}
		}
	}
	return log
}

func TestVerdicts(t *testing.T) {
	for name, c := range map[string]struct {
		story
		verdict report.Verdict
		reason  string
	}{
		"held back":                    {story{low: 2, high: 6, lastHop: 0.01}, report.Gain, Lossy},
		"held back, and deaf":          {story{low: 0.5, high: 6, lastHop: 0.01, deaf: true}, report.Gain, Lossy},
		"repaired":                     {story{low: 10, high: 10, lastHop: 0.01, repairs: true}, report.Gain, Helping},
		"repaired, and deaf":           {story{low: 10, high: 10, lastHop: 0.01, repairs: true, deaf: true}, report.Gain, Helping},
		"repaired to no purpose":       {story{low: 10, high: 10, lastHop: 0.0005, repairs: true}, report.NoGain, FullLink},
		"the same loss on a fast line": {story{low: 90, high: 90, lastHop: 0.0005, repairs: true}, report.Gain, Helping},
		"frames":                       {story{low: 3, high: 3, lastHop: 0.01, frames: true, response: engine.Ignores}, report.Gain, Lossy},
		"clean":                        {story{low: 2, high: 10}, report.NoGain, Clean},
		"overflowing uplink, and deaf": {story{low: 10, high: 10, uplink: 0.001, deaf: true}, report.NoGain, Clean},
		"lossy uplink":                 {story{low: 2, high: 6, uplink: 0.01}, report.NoGain, UplinkLoss},
		"lossy uplink, copied in vain": {story{low: 2, high: 6, uplink: 0.01, deaf: true, repairs: true}, report.NoGain, UplinkLoss},
		"BBR":                          {story{low: 6, high: 10, lastHop: 0.01, response: engine.Ignores}, report.NoGain, string(engine.IgnoresLoss)},
		"BBR that seems to slow":       {story{low: 6, high: 12, lastHop: 0.03, response: engine.Slows}, report.NoGain, string(engine.IgnoresLoss)},
		"a full line despite loss":     {story{low: 9, high: 10, lastHop: 0.01}, report.NoGain, FullLink},
		"a full line that stalls":      {story{low: 10, high: 10, lastHop: 0.005, stall: 60 * ms}, report.NoGain, FullLink},
		"a queue that drops":           {story{low: 5, high: 10, lastHop: 0.01, queue: 40 * ms}, report.NoGain, FullLink},
		"slow for reasons of its own":  {story{low: 0.5, high: 2, lastHop: 0.001}, report.NoGain, Clean},
		"half a second of a download":  {story{low: 2, high: 6, lastHop: 0.01, length: 500 * ms}, report.Unknown, TooShort},
		"a few clean frames":           {story{low: 3, high: 3, frames: true, length: time.Second}, report.Unknown, TooShort},
	} {
		for seed := range uint64(5) {
			if got := Judge(&c.tell(seed).Total, Mix{}); got.Verdict != c.verdict || got.Reason != c.reason {
				t.Errorf("%s, seed %d: %+v, want %s", name, seed, got, c.reason)
			}
		}
	}
}

func TestTheRangeHoldsTheTruth(t *testing.T) {
	for _, s := range []story{{lastHop: 0.001}, {lastHop: 0.03}, {lastHop: 0.001, uplink: 0.01}, {lastHop: 0.001, deaf: true}, {lastHop: 0.001, repairs: true}} {
		s.low, s.high = 4, 10
		var misses int
		for seed := range uint64(20) {
			if got := Judge(&s.tell(seed).Total, Mix{}); got.LossLow > s.lastHop || got.LossHigh < s.lastHop || got.Loss < s.lastHop/2 || got.Loss > 2*s.lastHop {
				misses++
			}
		}
		if misses > 2 {
			t.Errorf("%+v: %d of 20 missed", s, misses)
		}
	}
}

func TestAClientThatDropsPingsOfItsOwnAccordIsNotLossy(t *testing.T) {
	e := story{low: 2, high: 10}.tell(1).Total
	e.LostPings = e.Pings / 5
	if got := Judge(&e, Mix{}); got.Verdict != report.NoGain || got.LossHigh > 0.001 {
		t.Errorf("got %+v", got)
	}
}

func TestLittleQUICOutweighsItsLoss(t *testing.T) {
	e := story{low: 2, high: 6, lastHop: 0.01}.tell(1).Total
	if got := Judge(&e, Mix{QUIC: e.Bytes, Other: 20 * e.Bytes}); got.Verdict != report.NoGain || got.Reason != LittleQUIC || got.Loss < 0.005 {
		t.Errorf("got %+v", got)
	}
}

func TestRepairsAreForgottenWithinTwoMinutes(t *testing.T) {
	log := story{low: 10, high: 10, lastHop: 0.01, repairs: true}.tell(1)
	if !log.Repairing(90 * time.Second) {
		t.Error("half a minute later there is nothing to show")
	}
	if recent := log.Recent(182 * time.Second); log.Repairing(182*time.Second) || Judge(&recent, Mix{}).Reason != NoQUIC {
		t.Errorf("two minutes later: %+v", Judge(&recent, Mix{}))
	}
}

func TestOverallPrefersAGainAndThenTheBusiest(t *testing.T) {
	client := func(verdict report.Verdict, reason string, bytes float64) Weighed {
		return Weighed{report.Judgement{Verdict: verdict, Reason: reason}, bytes}
	}
	clients := []Weighed{client(report.Unknown, TooShort, 9), client(report.NoGain, Clean, 1), client(report.NoGain, FullLink, 5), client(report.Gain, Lossy, 2), client(report.Gain, Helping, 1)}
	for count, want := range []string{NoQUIC, TooShort, Clean, FullLink, Lossy, Helping} {
		if got := Overall(clients[:count]); got.Reason != want {
			t.Errorf("%d clients: %s, want %s", count, got.Reason, want)
		}
	}
}

func TestAFewRepairsTakeNoCreditForASenderThatKeepsItsSpeed(t *testing.T) {
	e := story{low: 10, high: 10, lastHop: 0.03, response: engine.Slows}.tell(1).Total
	e.Repairs = e.Exposed / 50
	if got := Judge(&e, Mix{}); got.Reason != string(engine.IgnoresLoss) {
		t.Errorf("got %+v", got)
	}
}

func TestAHandfulOfRepairsInALongDownloadIsNoGain(t *testing.T) {
	e := story{low: 40, high: 40}.tell(1).Total
	e.Repairs, e.Exposed, e.LostPings = 12, 100, 3
	if got := Judge(&e, Mix{}); got.Reason != FullLink {
		t.Errorf("got %+v", got)
	}
}
