package analyze

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/router/internal/reporting/judge"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// Verdict says whether the router would be likely to help, and why.
type Verdict struct {
	// Help is "likely", "unlikely" or "unknown".
	Help        string `json:"would_help"`
	Reason      string `json:"reason"`
	Explanation string `json:"explanation"`
}

const (
	likely   = "likely"
	unlikely = "unlikely"
	unknown  = "unknown"
)

// No radio answers this fast.
const minRadioRTT = 500 * time.Microsecond

// provenLosses is more than chance miscounts.
const provenLosses = 3

const betterClock = "capture with finer time stamps, as tcpdump on Linux gives"

var (
	upload   = Verdict{unlikely, string(engine.Upload), engine.Upload.Explain()}
	twoWay   = Verdict{unlikely, string(engine.TwoWay), engine.TwoWay.Explain()}
	tooShort = Verdict{unknown, judge.TooShort, "too few packets to tell"}
	noRTT    = Verdict{unknown, "no-rtt", "the round trip to the client could not be measured; capture from before the connection opens"}
	atClient = Verdict{unknown, "at-client", "the client is no radio hop away, so a loss came before the capture; capture on the access point"}
	noQUIC   = Verdict{unknown, judge.NoQUIC, "there is no QUIC or TCP flow to judge by"}
)

// verdictOn puts the common judgement in the words that analyze has promised.
func verdictOn(e *judge.Evidence) Verdict {
	switch j := judge.Judge(e, judge.Mix{}); {
	case j.Verdict == report.Gain:
		return Verdict{likely, judge.Lossy, j.Explanation}
	case j.Verdict == report.NoGain:
		return Verdict{unlikely, j.Reason, j.Explanation}
	case j.Reason == judge.NoQUIC:
		return tooShort
	default:
		return Verdict{unknown, j.Reason, j.Explanation}
	}
}

// unjudgeable says why the flow's holes would tell nothing, or is zero.
func (f *Flow) unjudgeable() Verdict {
	switch {
	case f.Direction == "upload":
		return upload
	case f.Direction == "none" && f.TCP == nil:
		return twoWay
	case f.clockFault != "":
		return Verdict{unknown, noRTT.Reason, f.clockFault + ", so it cannot time the round trip to the client; " + betterClock}
	case f.TCP != nil && f.TCP.Lost >= provenLosses:
		// They passed the capture and did not arrive, however near the client is.
	case f.LANRTTMs == 0:
		return noRTT
	case f.LANRTTMs < report.Milliseconds(minRadioRTT) && f.Recorded == nil:
		return atClient
	}
	return Verdict{}
}

func (f *Flow) judge() Verdict {
	if f.Recorded != nil { // a replay takes some of the repaired holes for open ones
		repairs := float64(f.Recorded.Repaired)
		f.evidence.Repairs, f.evidence.Exposed = repairs, max(f.evidence.Exposed-repairs, 0)
	}
	if max(f.PacketsDown, f.PacketsUp) < judge.LeastPackets {
		return tooShort
	}
	return cmp.Or(f.unjudgeable(), verdictOn(&f.evidence))
}

// conclude sets the verdict on the whole input: that of the flows with the most
// bytes, unless a fair part of the traffic would be helped. Short flows are judged together.
func (s *Summary) conclude() {
	s.FlowletsByTimeout = s.gaps.curve()
	if short, ok := s.byReason[judge.TooShort]; ok {
		short.verdict = verdictOn(&s.brief)
		s.byReason[judge.TooShort] = short
	}
	var total uint64
	for _, t := range s.byReason {
		total += t.bytes
	}
	gains := func(t tally) bool { return t.verdict.Help == likely && t.bytes >= total/10 }
	best := tally{verdict: noQUIC}
	for _, reason := range slices.Sorted(maps.Keys(s.byReason)) {
		if t := s.byReason[reason]; best.flows == 0 || gains(t) && !gains(best) || gains(t) == gains(best) && t.bytes > best.bytes {
			best = t
		}
	}
	s.Verdict = best.verdict
	if best.flows < s.listed() {
		s.Explanation += fmt.Sprintf(" (%d of %d flows, with %.0f%% of the bytes)", best.flows, s.listed(), 100*ratio(best.bytes, total))
	}
}
