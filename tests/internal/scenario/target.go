package scenario

import "fmt"

// Target bounds the median of a metric in one mode.
type Target struct {
	Mode   Mode
	Metric Metric
	// The bound is Times the median in mode Against, or that median and Plus.
	// With no Against, it is Plus alone.
	Against     Mode
	Times, Plus float64
	// Towards, if set, makes the bound the median in Against, moved by the share
	// Times of the way to the median in this mode.
	Towards Mode
	// Or, if set, is another way to meet the target.
	Or *Target
}

// Verdict compares figures with a target.
type Verdict struct {
	Mode     Mode   `json:"mode"`
	Metric   Metric `json:"metric"`
	Target   string `json:"target"`
	Measured string `json:"measured"`
	Met      bool   `json:"met"`
}

// Judge returns false if a median that the target needs is missing.
func (t Target) Judge(median func(Mode, Metric) (float64, bool)) (Verdict, bool) {
	value, ok := median(t.Mode, t.Metric)
	base, hasBase := median(t.Against, t.Metric)
	ideal, hasIdeal := median(t.Towards, t.Metric)
	if !ok || t.Against != "" && !hasBase || t.Towards != "" && !hasIdeal {
		return Verdict{}, false
	}
	var bound float64
	var wanted, measured string
	switch unit := t.Metric.Unit(); {
	case t.Against == "":
		bound, wanted, measured = t.Plus, fmt.Sprintf("%g%s", t.Plus, unit), t.Metric.Format(value)+unit
	case t.Towards != "":
		bound = base + t.Times*(ideal-base)
		wanted = fmt.Sprintf("%s %s, %g%% of the way from %s to %s", t.Metric.Format(bound), unit, 100*t.Times, t.Against, t.Towards)
		measured = t.Metric.Format(value) + " " + unit
	case t.Times == 0:
		bound, wanted, measured = base+t.Plus, fmt.Sprintf("%s + %g %s", t.Against, t.Plus, unit), fmt.Sprintf("%+.1f %s", value-base, unit)
	default:
		bound, wanted, measured = base*t.Times, fmt.Sprintf("%g× %s", t.Times, t.Against), fmt.Sprintf("%.3f×", value/base)
	}
	sign, met := "≤", value <= bound
	if t.Metric.higherIsBetter() {
		sign, met = "≥", value >= bound
	}
	verdict := Verdict{Mode: t.Mode, Metric: t.Metric, Target: fmt.Sprintf("%s %s %s", t.Metric.Name(), sign, wanted), Measured: measured, Met: met}
	if t.Or != nil {
		if other, ok := t.Or.Judge(median); ok {
			verdict.Target += ", or " + other.Target
			verdict.Measured += ", " + other.Measured
			verdict.Met = met || other.Met
		}
	}
	return verdict, true
}

func shareOfLossless(share float64) []Target {
	return []Target{{Mode: Auto, Metric: Goodput, Against: Lossless, Times: share}}
}

var (
	fewCopies   = Target{Mode: Auto, Metric: CopiedBytes, Plus: 1}
	fewPings    = Target{Mode: Auto, Metric: Pings, Plus: 1}
	rivalUnhurt = Target{Mode: Auto, Metric: RivalGoodput, Against: Unassisted, Times: 0.9}

	heavyLoss   = []Target{{Mode: Auto, Metric: Goodput, Against: Unassisted, Times: 2.5, Or: &shareOfLossless(0.9)[0]}}
	smoothVideo = []Target{
		{Mode: Auto, Metric: DelayP90, Against: Lossless, Plus: 10},
		{Mode: Auto, Metric: DelayP99, Against: Lossless, Plus: 30},
	}
	mendsBursts    = []Target{{Mode: Auto, Metric: DelayP99, Against: Unassisted, Towards: Lossless, Times: 0.75}}
	beatsPaper     = []Target{mendsBursts[0], {Mode: Auto, Metric: DelayP99, Against: Paper, Times: 1}}
	noSlowerToLoad = []Target{{Mode: Auto, Metric: CompletionP50, Against: Unassisted, Times: 1.02}, fewCopies}
	quickToLoad    = []Target{{Mode: Auto, Metric: CompletionP90, Against: Lossless, Times: 1.15}}
	// affordable is what help may cost on a lossy link.
	affordable = []Target{
		{Mode: Auto, Metric: CopiedBytes, Plus: 10},
		{Mode: Auto, Metric: Pings, Plus: 7, Or: &Target{Mode: Auto, Metric: PingRate, Plus: 100}},
	}
	noSlower = []Target{{Mode: Auto, Metric: Goodput, Against: Unassisted, Times: 0.98}, fewCopies}
	noLater  = []Target{{Mode: Auto, Metric: DelayP99, Against: Unassisted, Plus: 2}, fewCopies}
	fair     = []Target{rivalUnhurt, {Mode: Auto, Metric: Queue, Against: Unassisted, Times: 1}}
)
