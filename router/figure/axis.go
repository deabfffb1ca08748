package figure

import (
	"math"
	"slices"
	"strconv"
)

// Axis starts at zero and covers the data, unless it says otherwise.
type Axis struct {
	Name string
	// Log gives each power of ten the same room.
	Log bool
	// Categories name the values 0, 1, 2 and so on, in up to three lines each.
	Categories []string
}

type tick struct {
	value float64
	label string
}

// scale is an axis that has been fitted to its data and to the image.
type scale struct {
	ticks     []tick
	log       bool
	low, high float64
	from, to  float64
}

func (a Axis) fit(values []float64, from, to float64) scale {
	s := scale{log: a.Log, from: from, to: to}
	if a.Categories != nil {
		for i, name := range a.Categories {
			s.ticks = append(s.ticks, tick{float64(i), name})
		}
		s.low, s.high = -0.5, float64(len(s.ticks))-0.5
		return s
	}
	if values = slices.DeleteFunc(values, func(v float64) bool { return v <= 0 }); len(values) == 0 {
		values = []float64{1}
	}
	round := ticks(slices.Max(values))
	if a.Log {
		round = decades(slices.Min(values), slices.Max(values))
	}
	for _, v := range round {
		s.ticks = append(s.ticks, tick{v, label(v)})
	}
	s.low, s.high = round[0], round[len(round)-1]
	return s
}

func (s scale) place(v float64) float64 {
	v = max(v, s.low) // a logarithmic scale has no zero
	if s.log {
		return s.from + (s.to-s.from)*math.Log(v/s.low)/math.Log(s.high/s.low)
	}
	return s.from + (s.to-s.from)*(v-s.low)/(s.high-s.low)
}

// spacing is the room for each tick.
func (s scale) spacing() float64 { return (s.to - s.from) / float64(len(s.ticks)) }

// ticks returns a handful of round values from zero to at least most.
func ticks(most float64) []float64 {
	const maxSteps = 7
	step := math.Pow(10, math.Floor(math.Log10(most/maxSteps)))
	for _, factor := range []float64{1, 2, 5, 10} {
		if step*factor*maxSteps >= most {
			step *= factor
			break
		}
	}
	values := make([]float64, int(math.Ceil(most/step))+1)
	for i := range values {
		values[i] = float64(i) * step
	}
	return values
}

// decades returns the powers of ten from at most least to at least most.
func decades(least, most float64) (values []float64) {
	for power := int(math.Floor(math.Log10(least))); len(values) < 2 || values[len(values)-1] < most; power++ {
		values = append(values, math.Pow10(power))
	}
	return values
}

func label(v float64) string { return strconv.FormatFloat(v, 'g', 6, 64) }
