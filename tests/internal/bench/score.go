package bench

import (
	"bytes"
	"os"
	"path/filepath"

	"github.com/pemi-router/pemi-router/tests/internal/emulator"
	"github.com/pemi-router/pemi-router/tests/internal/scenario"
	"github.com/pemi-router/pemi-router/tests/internal/score"
)

const traceEnding = ".trace.jsonl"

func (t *trial) traceFile() string { return filepath.Join(t.bed.Dir, "router"+traceEnding) }

func (t *trial) startTrace() (err error) {
	if t.options.Score && t.router != nil {
		t.tracer, err = t.router.StartTrace(t.traceFile(), "--max-size", "1GB")
	}
	return err
}

// addScore scores the trace, which ends with the router, and keeps it under each prefix.
func (t *trial) addScore(m Metrics, records []emulator.Record, prefixes []string) error {
	if t.tracer == nil {
		return nil
	}
	if err := t.tracer.Wait(); err != nil {
		return err
	}
	recorded, err := os.ReadFile(t.traceFile())
	if err != nil {
		return err
	}
	for _, prefix := range prefixes {
		if err := os.WriteFile(prefix+traceEnding, recorded, 0o644); err != nil {
			return err
		}
	}
	s, err := score.Trace(bytes.NewReader(recorded), records)
	m.addPercent(scenario.TrueLoss, float64(s.Lost), float64(s.Packets))
	m.addPercent(scenario.InferredLoss, float64(s.Suspected), float64(s.Packets))
	m.addPercent(scenario.VerdictRecall, float64(s.Found), float64(s.Lost))
	m.addPercent(scenario.VerdictPrecision, float64(s.Found), float64(s.Suspected))
	var delays []float64
	for _, delay := range s.Delays {
		delays = append(delays, millis(delay))
	}
	m.addQuantiles(delays, scenario.VerdictDelay)
	m.addRTTs(s.RTT[emulator.LAN], scenario.TrueLANRTT, scenario.LANRTTErrorP50, scenario.LANRTTErrorP90)
	m.addRTTs(s.RTT[emulator.WAN], scenario.TrueWANRTT, scenario.WANRTTErrorP50, scenario.WANRTTErrorP90)
	return err
}

func (m Metrics) addRTTs(samples []score.Sample, truth scenario.Metric, errorQuantiles ...scenario.Metric) {
	var truths, misses []float64
	for _, s := range samples {
		truths, misses = append(truths, millis(s.True)), append(misses, millis((s.Estimate-s.True).Abs()))
	}
	m.addQuantiles(truths, truth)
	m.addQuantiles(misses, errorQuantiles...)
}
