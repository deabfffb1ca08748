package compare

import (
	"math"

	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// leastRatio is the smallest difference worth the name. A steady line repeats itself so
// well that far smaller ones would pass the test.
const leastRatio = 1.05

// studentT is the 97.5th percentile of Student's t, from one degree of freedom on.
var studentT = [...]float64{12.71, 4.30, 3.18, 2.78, 2.57, 2.45, 2.36, 2.31, 2.26, 2.23, 2.20, 2.18, 2.16, 2.14, 2.13}

// weigh gives the ratio of the mean speeds, and its range by Welch's test on their logarithms.
func weigh(c *report.Comparison) {
	with, withError := meanAndError(c.With.Turns)
	without, withoutError := meanAndError(c.Without.Turns)
	c.With.Mbit, c.Without.Mbit = round(with), round(without)
	withFreedom, withoutFreedom := float64(len(c.With.Turns)-1), float64(len(c.Without.Turns)-1)
	if min(withFreedom, withoutFreedom) < LeastTurns-1 || min(with, without) == 0 {
		c.Outcome = report.TooFewTurns
		return
	}
	variance, margin := withError+withoutError, 1.0
	if variance > 0 {
		freedom := variance * variance / (withError*withError/withFreedom + withoutError*withoutError/withoutFreedom)
		margin = math.Exp(studentT[min(max(int(freedom), 1), len(studentT))-1] * math.Sqrt(variance))
	}
	ratio := with / without
	c.Ratio, c.RatioLow, c.RatioHigh = round(ratio), round(ratio/margin), round(ratio*margin)
	switch needed := max(margin, leastRatio); {
	case ratio > needed:
		c.Outcome = report.Faster
	case ratio < 1/needed:
		c.Outcome = report.Slower
	default:
		c.Outcome = report.NoDifference
	}
}

// meanAndError returns the mean, and the variance of its logarithm.
func meanAndError(speeds []float64) (mean, variance float64) {
	n := float64(len(speeds))
	for _, speed := range speeds {
		mean += speed / n
	}
	for _, speed := range speeds {
		off := speed/mean - 1
		variance += off * off / (n * (n - 1))
	}
	return mean, variance
}

func round(v float64) float64 { return math.Round(v*1000) / 1000 }
