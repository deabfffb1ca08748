package analyze

import (
	"fmt"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/router/internal/report"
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

const (
	// With fewer packets, even a link that loses 1% most often loses none.
	minPackets = 70
	// No radio answers this fast.
	minRadioRTTMs = 0.5
)

var (
	lossy    = Verdict{likely, "lossy", "packets are lost here and there, as on a weak radio link (a lossy uplink looks the same)"}
	clean    = Verdict{unlikely, string(engine.NoLoss), "the last hop seems to lose too little to need repair"}
	upload   = Verdict{unlikely, string(engine.Upload), engine.Upload.Explain()}
	twoWay   = Verdict{unlikely, string(engine.TwoWay), engine.TwoWay.Explain()}
	tooShort = Verdict{unknown, "too-short", "too few packets to tell"}
	noRTT    = Verdict{unknown, "no-rtt", "the round trip to the client could not be measured; capture from before the connection opens"}
	atClient = Verdict{unknown, "at-client", "the client is no radio hop away, so a loss came before the capture; capture on the access point"}
	noQUIC   = Verdict{unknown, "no-quic", "there is no QUIC flow to judge by"}
)

func judge(f *Flow) Verdict {
	suspected := f.SuspectedLost
	if f.Recorded != nil {
		// Repairs hide their losses from a replay.
		suspected = max(suspected, f.Recorded.Repaired)
	}
	switch {
	case max(f.PacketsDown, f.PacketsUp) < minPackets:
		return tooShort
	case f.Direction == "upload":
		return upload
	case f.Direction == "none":
		return twoWay
	case f.LANRTTMs == 0:
		return noRTT
	case f.LANRTTMs < minRadioRTTMs && f.Recorded == nil:
		return atClient
	case report.Lossy(suspected, f.PacketsDown):
		return lossy
	}
	return clean
}

// conclude sets the verdict on the whole input: that of the flows with the most
// bytes, unless a fair part of the traffic would be helped.
func (s *Summary) conclude() {
	s.FlowletsByTimeout = s.gaps.curve()
	best := tally{verdict: noQUIC}
	var total uint64
	for _, v := range []Verdict{lossy, clean, upload, twoWay, atClient, noRTT, tooShort} {
		t := s.byReason[v.Reason]
		total += t.bytes
		if t.flows > 0 && (best.flows == 0 || t.bytes > best.bytes) {
			best = t
		}
	}
	if t := s.byReason[lossy.Reason]; t.flows > 0 && t.bytes >= total/10 {
		best = t
	}
	s.Verdict = best.verdict
	if best.flows < s.Flows {
		s.Explanation += fmt.Sprintf(" (%d of %d flows, with %.0f%% of the bytes)", best.flows, s.Flows, 100*ratio(best.bytes, total))
	}
}
