package bench

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/tests/internal/emulator"
	"github.com/pemi-router/pemi-router/tests/internal/peers"
	"github.com/pemi-router/pemi-router/tests/internal/scenario"
)

// Metrics are the figures of one run. One that has no meaning there is absent.
type Metrics map[scenario.Metric]float64

// addWork takes each client's outcomes. The clients work at the same time.
func (m Metrics) addWork(clients ...[]peers.Outcome) {
	var total peers.Outcome
	var completions, delays []float64
	for _, outcomes := range clients {
		var elapsed time.Duration
		for _, outcome := range outcomes {
			total.Bytes += outcome.Bytes
			elapsed += outcome.Elapsed
			times := outcome.SegmentTimes
			if times == nil {
				times = []time.Duration{outcome.Elapsed}
			}
			for _, took := range times {
				completions = append(completions, millis(took))
			}
			for _, delay := range outcome.FrameDelays {
				delays = append(delays, millis(delay))
			}
		}
		total.Elapsed = max(total.Elapsed, elapsed)
	}
	m[scenario.Goodput] = goodput(total)
	if len(completions) > 1 {
		m.addQuantiles(completions, scenario.CompletionP50, scenario.CompletionP90)
	}
	m.addQuantiles(delays, scenario.DelayP50, scenario.DelayP90, scenario.DelayP99)
	m.addQuantiles(jitters(delays), scenario.JitterP50, scenario.JitterP90, scenario.JitterP99)
}

func (m Metrics) addRival(outcome peers.Outcome) {
	m[scenario.RivalGoodput] = goodput(outcome)
	var delays []float64
	for _, delay := range outcome.FrameDelays {
		delays = append(delays, millis(delay))
	}
	if delays != nil {
		m[scenario.RivalDelayP95] = quantile(delays, 0.95)
	}
}

// addQuantiles fills the metrics with the median, p90 and p99, as far as given.
func (m Metrics) addQuantiles(values []float64, metrics ...scenario.Metric) {
	for i, metric := range metrics {
		if len(values) > 0 {
			m[metric] = quantile(values, []float64{0.5, 0.9, 0.99}[i])
		}
	}
}

// jitters gives RTP's interarrival jitter after each frame (RFC 3550, Section 6.4.1).
func jitters(delays []float64) (series []float64) {
	jitter := 0.0
	for i := 1; i < len(delays); i++ {
		jitter += (math.Abs(delays[i]-delays[i-1]) - jitter) / 16
		series = append(series, jitter)
	}
	return series
}

// addQueue gives the mean wait at the slower link, towards the clients.
func (m Metrics) addQueue(records []emulator.Record, since time.Duration, setup scenario.Setup) {
	bottleneck := emulator.WAN
	if setup.Replay || setup.LAN.Rate < setup.WAN.Rate {
		bottleneck = emulator.LAN
	}
	var waited time.Duration
	var packets float64
	for _, r := range records {
		if r.Hop == bottleneck && r.Direction == emulator.Down && r.Fate != emulator.QueueDrop && r.Sent >= since {
			waited += r.Wait
			packets++
		}
	}
	m[scenario.Queue] = millis(waited) / max(1, packets)
}

// addRepairs scores the router's copies of the first clients' data. Only
// random loss on the way to the client counts as lost: a full queue is
// congestion, and a packet lost on its way to the router cannot be copied.
func (m Metrics) addRepairs(records []emulator.Record, since time.Duration, uploads bool, clients int) {
	var forwarded, copies, needed float64
	var repairDelays []float64
	copied := map[int]bool{} // for each lost datagram, by its record
	for i, r := range records {
		toClient := r.Hop == emulator.LAN && r.Direction == emulator.Down && r.Client < clients
		toServer := r.Hop == emulator.WAN && r.Direction == emulator.Up
		switch {
		case !r.Data || r.Sent < since || !toClient && !toServer:
		case r.Copy:
			copies++
			if r.Needed {
				needed++
			}
			if _, wasLost := copied[r.Original]; wasLost && r.Needed {
				copied[r.Original] = true
				if r.Fate == emulator.Delivered {
					repairDelays = append(repairDelays, millis(r.Sent-records[r.Original].Sent))
				}
			}
		case toClient || uploads:
			forwarded++
			if toClient && r.Fate == emulator.Lost {
				copied[i] = false
			}
		}
	}
	var found float64
	for _, wasCopied := range copied {
		if wasCopied {
			found++
		}
	}
	m[scenario.Lost], m[scenario.Repaired], m[scenario.Needless] = float64(len(copied)), float64(len(repairDelays)), copies-needed
	m.addPercent(scenario.Recall, found, float64(len(copied)))
	m.addPercent(scenario.Precision, needed, copies)
	m.addPercent(scenario.NeedlessShare, copies-needed, forwarded)
	m.addPercent(scenario.Copies, copies, forwarded)
	m.addQuantiles(repairDelays, scenario.RepairDelay)
}

// addCosts counts what the router added on the way to the first clients.
func (m Metrics) addCosts(records []emulator.Record, since time.Duration, clients int) {
	var packets, bytes, copiedBytes, pings, dropped, hidden float64
	var first, last, air time.Duration
	for _, r := range records {
		if r.Hop != emulator.LAN || r.Direction != emulator.Down || r.Client >= clients || r.Sent < since {
			continue
		}
		first, last = cmp.Or(first, r.Sent), r.Sent
		switch {
		case r.Protocol == emulator.ICMP:
			pings++
			air += r.Air
		case r.Copy:
			air += r.Air
			copiedBytes += float64(r.Size)
			if r.Needed && r.Fate == emulator.Delivered && records[r.Original].Fate == emulator.QueueDrop {
				hidden++
			}
		default:
			packets++
			bytes += float64(r.Size)
			if r.Fate == emulator.QueueDrop {
				dropped++
			}
		}
	}
	m.addPercent(scenario.CopiedBytes, copiedBytes, bytes)
	m.addPercent(scenario.AddedAir, float64(air), float64(last-first))
	m.addPercent(scenario.HiddenShare, hidden, dropped)
	m.addPercent(scenario.Pings, pings, packets)
	m[scenario.PingRate], m[scenario.Hidden] = pings/max(last-first, time.Millisecond).Seconds(), hidden
}

func (m Metrics) addFinalCopies(records []emulator.Record) {
	final := Metrics{}
	final.addRepairs(records, records[len(records)-1].Sent-time.Second, false, 1)
	m[scenario.FinalCopies] = final[scenario.Copies]
}

func (m Metrics) addPercent(metric scenario.Metric, part, whole float64) {
	if whole > 0 {
		m[metric] = 100 * part / whole
	}
}

func goodput(outcome peers.Outcome) float64 {
	return float64(outcome.Bytes) * 8 / 1e6 / max(outcome.Elapsed, time.Nanosecond).Seconds()
}

func millis(d time.Duration) float64 { return d.Seconds() * 1000 }

// quantile interpolates between the two nearest ranks.
func quantile(values []float64, q float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	rank, fraction := math.Modf(q * float64(len(sorted)-1))
	below, above := sorted[int(rank)], sorted[min(int(rank)+1, len(sorted)-1)]
	return below + fraction*(above-below)
}
