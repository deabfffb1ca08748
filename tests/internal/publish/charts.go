package publish

import (
	"bytes"
	"os"

	"github.com/pemi-router/pemi-router/router/figure"
	"github.com/pemi-router/pemi-router/tests/internal/bench"
	"github.com/pemi-router/pemi-router/tests/internal/peers"
	"github.com/pemi-router/pemi-router/tests/internal/scenario"
)

// look is one entry of a legend.
type look struct {
	mode  scenario.Mode
	label string
	tcp   bool
}

var colours = map[scenario.Mode]string{
	scenario.Lossless:   figure.Grey,
	scenario.Unassisted: figure.Vermilion,
	scenario.Paper:      figure.Sky,
	scenario.Auto:       figure.Blue,
	scenario.Split:      figure.Green,
}

func (l look) series(shape figure.Shape) figure.Series {
	s := figure.Series{Name: l.label, Colour: colours[l.mode], Shape: shape}
	if l.tcp && l.mode == scenario.Unassisted {
		s.Colour = figure.Orange
	}
	return s
}

var curveLooks = []look{
	{mode: scenario.Unassisted, label: "QUIC"},
	{mode: scenario.Paper, label: "QUIC, paper"},
	{mode: scenario.Auto, label: "QUIC, auto"},
	{mode: scenario.Unassisted, label: "TCP", tcp: true},
	{mode: scenario.Split, label: "TCP, split", tcp: true},
}

// bars compares the looks' goodput within each scenario, by median and quartiles.
func bars(members []*bench.Result, looks []look) figure.Panel {
	const metric = scenario.Goodput
	p := figure.Panel{Y: figure.Axis{Name: heading(metric)}}
	for _, l := range looks {
		s := l.series(figure.Bar)
		for slot, result := range members {
			if q, ok := result.Quartiles(l.mode, metric); ok {
				s.Points = append(s.Points, figure.Point{X: float64(slot), Y: q.Median, Low: q.Lower, High: q.Upper, Label: metric.Format(q.Median)})
			}
		}
		p.Series = append(p.Series, s)
	}
	return p
}

// curves shows goodput against a property of the scenarios, which come in its order.
func curves(members []*bench.Result, axis figure.Axis, x func(scenario.Scenario) float64) figure.Panel {
	p := figure.Panel{X: axis, Y: figure.Axis{Name: heading(scenario.Goodput)}}
	for _, l := range curveLooks {
		s := l.series(figure.Line)
		for _, result := range members {
			if q, ok := result.Quartiles(l.mode, scenario.Goodput); ok && l.tcp == (result.Scenario.Client == peers.TCP) {
				s.Points = append(s.Points, figure.Point{X: x(result.Scenario), Y: q.Median, Low: q.Lower, High: q.Upper})
			}
		}
		p.Series = append(p.Series, s)
	}
	return p
}

func savePNG(path string, f figure.Figure) error {
	var encoded bytes.Buffer
	if err := f.Write(&encoded, "png"); err != nil {
		return err
	}
	return os.WriteFile(path, encoded.Bytes(), 0o644)
}
