package judge

import (
	"fmt"
	"math"
	"slices"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
	"github.com/pemi-router/pemi-router/router/internal/reporting/text"
)

const (
	// LeastPackets is the fewest in which a link that loses 1% most often loses one.
	LeastPackets = 70
	// After enoughPackets, more would change little.
	enoughPackets = 15_000
	// If QUIC and TCP are under littleQUIC of a client's bytes, no repair matters. That takes tellingBytes to tell.
	littleQUIC, tellingBytes = 0.1, 1e6
)

// The reasons for a verdict, beside the engine's.
const (
	Helping    = string(engine.Helping)
	Lossy      = "lossy"
	Clean      = string(engine.NoLoss)
	UplinkLoss = "uplink-loss"
	FullLink   = "full-link"
	LittleQUIC = "little-quic"
	TooShort   = "too-short"
	NoQUIC     = "no-quic"
)

// HowToGetTraffic is the advice that goes with an unknown verdict.
const HowToGetTraffic = "play a video or download a large file on the device"

// Mix is all that was sent to a client, in bytes. The zero value says nothing.
// TCP that may not be repaired counts as Other.
type Mix struct{ QUIC, TCP, Other float64 }

// Share is QUIC's part, if there is enough to tell.
func (m Mix) Share() (share float64, ok bool) { return m.part(m.QUIC) }

// TCPShare is TCP's.
func (m Mix) TCPShare() (share float64, ok bool) { return m.part(m.TCP) }

func (m Mix) part(bytes float64) (share float64, ok bool) {
	all := m.QUIC + m.TCP + m.Other
	return bytes / all, all >= tellingBytes
}

// Judge gives the verdict on one client.
func Judge(e *Evidence, mix Mix) report.Judgement {
	loss, source, proven := e.lastHop()
	j := report.Judgement{Loss: loss.best, LossLow: loss.low, LossHigh: loss.high, LossFrom: source, LossKnown: loss.known(source, proven), Seconds: math.Ceil(e.span.Seconds())}
	say := func(verdict report.Verdict, reason, format string, args ...any) report.Judgement {
		j.Verdict, j.Reason, j.Explanation = verdict, reason, fmt.Sprintf(format, args...)
		return j
	}
	_, _, measured := e.rates.spread()
	share, shareKnown := mix.part(mix.QUIC + mix.TCP)
	seen := e.Packets + e.Quiet
	switch elsewhere := e.UploadBytes + e.TwoWayBytes; {
	case shareKnown && share < littleQUIC:
		return say(report.NoGain, LittleQUIC, "only %.0f%% of the traffic is of a kind that the router repairs", 100*share)
	case elsewhere >= tellingBytes && e.Bytes < littleQUIC*elsewhere:
		reason := engine.Upload
		if e.TwoWayBytes > e.UploadBytes {
			reason = engine.TwoWay
		}
		return say(report.NoGain, string(reason), "%s", reason.Explain())
	case seen == 0:
		return say(report.Unknown, NoQUIC, "no download has passed")
	case seen < LeastPackets, e.bulk() && !measured && e.Repairs < proof && e.Quiet < enoughPackets:
		return say(report.Unknown, TooShort, "too few packets to tell")
	}

	loses := lossWords(loss.best)
	if source == fromHoles {
		loses = "about " + text.Percent(loss.best) + " of the packets go missing (without answers to pings, a lossy uplink looks the same)"
	}
	speedup, gains := e.gain(loss.best)
	queued := e.QueuedEchoes > e.Echoes/2 || e.DroppedSegments >= max(proof, e.LostSegments)
	doubtful := queued && e.Repairs < proof || source == fromHoles && e.bulk() && speedup < evident || e.mayBeNothing(loss)
	if gains = gains && proven && !doubtful; gains && e.bulk() && speedup >= worthwhile && !math.IsInf(speedup, 1) {
		low, high := e.speedups(loss)
		j.SpeedupLow, j.Speedup, j.SpeedupHigh = tenths(low), tenths(math.Sqrt(low*high)), tenths(high)
	}
	_, mayGain := e.gain(loss.high)
	_, hurts := e.gain(e.holes().low)
	switch {
	case gains && e.repaired(loss.best):
		return say(report.Gain, Helping, "%s; the router resends them, and %s", loses, benefit(j, "are", ""))
	case gains:
		return say(report.Gain, Lossy, "%s; with repairs, %s", loses, benefit(j, "would be", ", going by the best speed seen so far"))
	case proven && e.shrugs(loss.best):
		return say(report.NoGain, string(engine.IgnoresLoss), "%s, but the senders keep their speed whatever is lost", loses)
	case queued:
		return say(report.NoGain, FullLink, "the Wi-Fi is full, and its queue's losses must reach the senders")
	case hurts && ((source == fromPings || source == fromTCP) && loss.best < e.holes().low/2 || source == fromRepairs && !proven):
		return say(report.NoGain, UplinkLoss, "about %s of the packets are lost before they reach the router, which cannot repair those", text.Percent(e.holes().best))
	case mayGain && seen < enoughPackets:
		return say(report.Unknown, TooShort, "too few packets to tell: the Wi-Fi may lose up to %s", text.Percent(loss.high))
	case proven && source != fromHoles && e.bulk() && e.headroom() < worthwhile:
		return say(report.NoGain, FullLink, "%s, but downloads fill the line all the same", loses)
	case proven && source != fromHoles:
		return say(report.NoGain, Clean, "%s, too little to hold this traffic back", loses)
	}
	return say(report.NoGain, Clean, "the Wi-Fi loses too little to need repair")
}

func tenths(v float64) float64 { return math.Floor(10*v) / 10 }

func lossWords(loss float64) string {
	return "the Wi-Fi loses about " + text.Percent(loss) + " of the packets"
}

func benefit(j report.Judgement, are, bound string) string {
	switch {
	case j.Speedup == 0:
		return "lost packets " + are + " replaced without a wait for the server"
	case j.SpeedupLow == j.SpeedupHigh:
		return fmt.Sprintf("downloads %s an estimated %.1f times as fast%s", are, j.SpeedupLow, bound)
	}
	return fmt.Sprintf("downloads %s an estimated %.1f to %.1f times as fast%s", are, j.SpeedupLow, j.SpeedupHigh, bound)
}

// Unrepaired is j for a client whose repair has been switched off, perhaps a moment ago.
func Unrepaired(j report.Judgement) report.Judgement {
	if j.Reason == Helping {
		j.Reason, j.Explanation = Lossy, lossWords(j.Loss)+"; repair helped, until it was switched off"
	}
	return j
}

// Suffers reports a loss that holds downloads back, or would delay a call's frames.
func Suffers(j report.Judgement) bool {
	return j.Verdict == report.Gain || j.Loss >= delayingLoss && j.LossLow > 0
}

// Unplaced reports a loss that would be worth repairing, but may be the uplink's.
func Unplaced(j report.Judgement) bool { return j.Verdict == report.Gain && j.LossFrom == fromHoles }

// Proves reports that so many repairs of QUIC are more than chance.
func Proves(repairs uint64) bool { return repairs >= proof }

// Weighed is a client's judgement, and the bytes that it speaks for.
type Weighed struct {
	report.Judgement
	Bytes float64
}

// Overall is the judgement that speaks for all clients: a gain if any has one,
// and otherwise that of the busiest of whom something is known.
func Overall(clients []Weighed) report.Judgement {
	if len(clients) == 0 {
		return Judge(&Evidence{}, Mix{})
	}
	rank := func(w Weighed) int {
		return slices.Index([]bool{w.Reason == Helping, w.Verdict == report.Gain, w.Verdict == report.NoGain, true}, true)
	}
	return slices.MinFunc(clients, func(a, b Weighed) int {
		if rank(a) != rank(b) {
			return rank(a) - rank(b)
		}
		return int(math.Copysign(1, b.Bytes-a.Bytes))
	}).Judgement
}

// Title is a verdict in a word or three.
func Title(j report.Judgement) string {
	switch {
	case j.Reason == Helping:
		return "Helping"
	case j.Verdict == report.Gain:
		return "Would help"
	case j.Verdict == report.NoGain:
		return "Little to gain"
	}
	return "Cannot tell yet"
}
