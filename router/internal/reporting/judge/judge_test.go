package judge

import (
	"cmp"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/engine/tcp"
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
	// farRTT, if set, is what the engine takes for the round trip to the server after two seconds.
	farRTT *time.Duration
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
		if s.farRTT != nil && now > 3*time.Second {
			status.RTT[engine.WAN] = *s.farRTT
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
		"held back from the start":     {story{low: 1.9, high: 2.1, lastHop: 0.02}, report.Gain, Lossy},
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

// download passes 1,000 TCP segments a second, of which the last hop loses every nth.
func download(log *Log, from, to time.Duration, nth int) {
	var counts tcp.Counts
	var witness Witness
	status := engine.Status{Sender: engine.WAN, HasSender: true}
	for now := from; now < to; now += ms {
		status.Datagrams[engine.WAN]++
		if counts.Segments++; int(counts.Segments)%nth == 0 {
			counts.Lost++
		}
		if log.SampleTCP(now, &witness, &status, counts); now%time.Second == 0 {
			log.Tally(now)
		}
	}
}

func TestAChangeOfLinkShowsWithinSeconds(t *testing.T) {
	for _, c := range []struct{ before, after int }{{5000, 20}, {20, 2000}, {100, 100}} {
		for change := 70 * time.Second; change < 80*time.Second; change += time.Second {
			log, now := new(Log), change+13*time.Second
			download(log, 0, change, c.before)
			download(log, change, now, c.after)
			recent, want := log.Recent(now), 1/float64(c.after)
			if j := Judge(&recent, Mix{}); j.Loss < want/2 || j.Loss > max(2*want, 0.002) || (j.Seconds >= 50) != (c.before == c.after) {
				t.Errorf("from one in %d to one in %d at %v: %v over %v s", c.before, c.after, change, j.Loss, j.Seconds)
			}
		}
	}
}

func TestTallyAgreesWithTheJudgement(t *testing.T) {
	log := new(Log)
	download(log, 0, 30*time.Second, 50)
	if observed, lost := log.Tally(30 * time.Second); observed != 30_000 || lost != 600 {
		t.Errorf("TCP: %d of %d lost", lost, observed)
	}
	log = story{low: 4, high: 10, lastHop: 0.01, length: 40 * time.Second}.tell(1)
	observed, lost := log.Tally(41 * time.Second)
	if j := Judge(&log.Total, Mix{}); observed != uint64(log.Total.Packets) || math.Abs(float64(lost)-j.Loss*float64(observed)) > 1 {
		t.Errorf("QUIC: %d of %d lost, and judged %v", lost, observed, j.Loss)
	}
	log = story{low: 1, high: 1, length: 300 * ms}.tell(1)
	if observed, _ := log.Tally(2 * time.Second); observed != 0 || Judge(&log.Total, Mix{}).LossKnown {
		t.Errorf("a few packets count as %d observed, or their loss as known", observed)
	}
}

func TestSpeedupIsARangeWithinWhatTheLineHasCarried(t *testing.T) {
	j := Judge(&story{low: 2, high: 6, lastHop: 0.01}.tell(1).Total, Mix{})
	if j.SpeedupLow < 1 || j.Speedup < j.SpeedupLow || j.SpeedupHigh < j.Speedup || 4*j.SpeedupHigh > 6 || !strings.Contains(j.Explanation, "an estimated") {
		t.Errorf("at 4 Mbit/s on a line that has carried 6: %+v", j)
	}
	// Without repair, CUBIC's and Reno's senders get from 2.4 to 3.2 Mbit/s here.
	j = Judge(&story{low: 10, high: 10, lastHop: 0.01, repairs: true}.tell(1).Total, Mix{})
	if j.SpeedupLow > 10/3.2 || j.SpeedupHigh < 10/2.6 || j.Speedup > 10/3.2 {
		t.Errorf("repaired to 10 Mbit/s: %+v", j)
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

func TestNeitherAQueueNorAGuessedRoundTripPassesForSpeed(t *testing.T) {
	s := story{low: 10, high: 10, lastHop: 0.01, repairs: true}
	want := Judge(&s.tell(1).Total, Mix{})
	s.farRTT = new(150 * ms)
	if j := Judge(&s.tell(1).Total, Mix{}); j.SpeedupHigh != want.SpeedupHigh {
		t.Errorf("up to %v times as fast behind a queue, and %v without", j.SpeedupHigh, want.SpeedupHigh)
	}
	*s.farRTT = 0
	if j := Judge(&s.tell(1).Total, Mix{}); j.Reason != Helping || j.SpeedupHigh != 0 {
		t.Errorf("with no round trip known: %+v", j)
	}
}

func TestHolesAloneAreNoLossOfTheWiFi(t *testing.T) {
	for _, uplink := range []float64{0, 0.001, 0.033} {
		log := story{low: 2, high: 6, uplink: uplink, deaf: true, length: 40 * time.Second}.tell(1)
		if _, lost := log.Tally(41 * time.Second); lost != 0 || Judge(&log.Total, Mix{}).LossKnown != (uplink == 0) {
			t.Errorf("an uplink that loses %v: %d are stored as lost, and %+v", uplink, lost, Judge(&log.Total, Mix{}))
		}
	}
}
