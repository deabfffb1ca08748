package publish

import (
	"fmt"
	"io"
	"slices"

	"github.com/pemi-router/pemi-router/tests/internal/bench"
	"github.com/pemi-router/pemi-router/tests/internal/scenario"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// A gain under slightGain should not be promised, nor one over largeGain denied.
const slightGain, largeGain = 1.1, 1.5

// leastScoredLoss is the least loss rate whose estimate is scored.
const leastScoredLoss = 0.001

// assessTally counts the runs of one mode.
type assessTally struct{ runs, promised, denied, unknown, lossy, near, inRange int }

func (t *assessTally) add(a *testbed.Answer, gain, trueLoss float64, scoreLoss bool) {
	count := func(n *int, yes bool) {
		if yes {
			*n++
		}
	}
	t.runs++
	count(&t.promised, a.Verdict == "gain" && gain < slightGain)
	count(&t.denied, a.Verdict == "no-gain" && gain > largeGain)
	count(&t.unknown, a.Verdict == "unknown")
	count(&t.lossy, scoreLoss)
	count(&t.near, scoreLoss && a.Loss >= trueLoss/2 && a.Loss <= 2*trueLoss)
	count(&t.inRange, scoreLoss && a.LossLow <= trueLoss && trueLoss <= a.LossHigh)
}

func assessments(out io.Writer, members []*bench.Result) {
	if rows, tallies := scoreAssessments(members); rows != nil {
		markdownTable(out, []string{"Scenario", "Seed", "Gain", "Alone", "Loss / truth, %", "Through the router", "Loss / truth, %"}, rows)
		assessScore(out, tallies)
	}
}

// scoreAssessments holds each answer of `pemi-router assess` up to the truth. The measured
// gain is the goodput in mode auto over that in mode observe, with the same seed.
func scoreAssessments(members []*bench.Result) (rows [][]string, tallies [2]assessTally) {
	for _, result := range members {
		alone, helped := result.Modes[scenario.Observe], result.Modes[scenario.Auto]
		if alone == nil || helped == nil {
			continue
		}
		for _, first := range alone.Samples {
			i := slices.IndexFunc(helped.Samples, func(s bench.Sample) bool { return s.Seed == first.Seed })
			if i < 0 || first.Answer == nil || helped.Samples[i].Answer == nil {
				continue
			}
			gain := helped.Samples[i].Metrics[scenario.Goodput] / first.Metrics[scenario.Goodput]
			row := []string{title(result), fmt.Sprint(first.Seed), fmt.Sprintf("%.2f×", gain)}
			for mode, run := range []bench.Sample{first, helped.Samples[i]} {
				a, trueLoss := run.Answer, run.Metrics[scenario.TrueLoss]
				tallies[mode].add(a, gain, trueLoss/100, result.Scenario.LAN.Loss >= leastScoredLoss)
				said := a.Reason
				if a.Speedup > 0 {
					said += fmt.Sprintf(", %.1f×", a.Speedup)
				}
				row = append(row, said, fmt.Sprintf("%.3f (%.3f–%.3f) / %.3f", 100*a.Loss, 100*a.LossLow, 100*a.LossHigh, trueLoss))
			}
			rows = append(rows, row)
		}
	}
	return rows, tallies
}

func assessScore(out io.Writer, tallies [2]assessTally) {
	line := func(measure string, of func(assessTally) (int, int)) []string {
		row := []string{measure}
		for _, tally := range tallies {
			part, whole := of(tally)
			row = append(row, fmt.Sprintf("%d of %d", part, whole))
		}
		return row
	}
	markdownTable(out, []string{"Runs", "Alone", "Through the router"}, [][]string{
		line("`gain`, where the measured gain is under 10%", func(t assessTally) (int, int) { return t.promised, t.runs }),
		line("`no-gain`, where it is over 50%", func(t assessTally) (int, int) { return t.denied, t.runs }),
		line("`unknown`", func(t assessTally) (int, int) { return t.unknown, t.runs }),
		line("Loss of 0.1% or more, within a factor of 2", func(t assessTally) (int, int) { return t.near, t.lossy }),
		line("The same, with the truth inside the stated range", func(t assessTally) (int, int) { return t.inRange, t.lossy }),
	})
}
