package analyze

import (
	"errors"
	"fmt"
	"io"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/router/figure"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// Plot draws one flow's timeline, and the flowlets at each fixed timeout.
func (s *Summary) Plot(w io.Writer, format figure.Format) error {
	switch {
	case s.listed() == 0:
		return errors.New("there is no flow to plot")
	case s.timeline == nil:
		return fmt.Errorf("there is no such flow to plot; the flows are numbered 1 to %d", s.listed())
	}
	f := s.plotted
	return figure.Figure{Title: fmt.Sprintf("Flow %d: client %s, remote %s", f.ID, f.Client, f.Remote), Columns: 2, Panels: []figure.Panel{
		s.timeline.coursePanel(),
		s.timeline.closeUpPanel(),
		s.curvePanel("Flowlet size by timeout", "mean packets in a flowlet", func(p CurvePoint) float64 { return p.Packets }),
		s.curvePanel("Flowlet duration by timeout", "mean duration (ms)", func(p CurvePoint) float64 { return p.DurationMs }),
	}}.Write(w, format)
}

func (t *timeline) coursePanel() figure.Panel {
	steps := append(t.steps, t.total)
	var lines [2][]figure.Point
	var losses []figure.Point
	for i, step := range steps {
		at := (step.at - steps[0].at).Seconds()
		for side, n := range step.datagrams {
			lines[side] = append(lines[side], figure.Point{X: at, Y: float64(n)})
		}
		if i > 0 && step.suspected > steps[i-1].suspected {
			losses = append(losses, figure.Point{X: at, Y: float64(max(step.datagrams[0], step.datagrams[1]))})
		}
	}
	return figure.Panel{Title: "The whole flow", X: figure.Axis{Name: "seconds"}, Y: figure.Axis{Name: "packets so far"}, Series: []figure.Series{
		{Name: "to the client", Colour: figure.Blue, Points: lines[engine.WAN]},
		{Name: "from the client", Colour: figure.Green, Points: lines[engine.LAN]},
		{Name: "one or more losses (estimate)", Colour: figure.Vermilion, Shape: figure.Triangle, Points: losses},
	}}
}

// closeUpPanel draws the sender's packets as a staircase, above the replies.
func (t *timeline) closeUpPanel() figure.Panel {
	title, start := "The last packets", t.total.at
	if len(t.closeUp) > 0 {
		start = t.closeUp[0].at
	}
	if t.hasLoss {
		title = "Around the first suspected loss"
	}
	var packets, others, openers, losses []figure.Point
	for _, m := range t.closeUp {
		point := figure.Point{X: report.Milliseconds(m.at - start)}
		if !m.data {
			others = append(others, point)
			continue
		}
		point.Y = float64(len(packets) + 1)
		packets = append(packets, point)
		if m.opens {
			openers = append(openers, point)
		}
		if m.suspected {
			losses = append(losses, point)
		}
	}
	x := fmt.Sprintf("ms, from %.3f s into the flow", (start - t.steps[0].at).Seconds())
	return figure.Panel{Title: title, X: figure.Axis{Name: x}, Y: figure.Axis{Name: "packets"}, Series: []figure.Series{
		{Name: "packet", Colour: figure.Blue, Shape: figure.Dot, Points: packets},
		{Name: "start of a flowlet", Colour: figure.Grey, Shape: figure.Ring, Points: openers},
		{Name: "reply", Colour: figure.Green, Shape: figure.Tick, Points: others},
		{Name: "loss (estimate)", Colour: figure.Vermilion, Shape: figure.Triangle, Points: losses},
	}}
}

func (s *Summary) curvePanel(title, unit string, value func(CurvePoint) float64) figure.Panel {
	panel := figure.Panel{Title: title, X: figure.Axis{Name: "flowlet timeout (ms)"}, Y: figure.Axis{Name: unit}}
	add := func(name, colour string, curve []CurvePoint) {
		line := figure.Series{Name: name, Colour: colour}
		for _, point := range curve {
			line.Points = append(line.Points, figure.Point{X: point.TimeoutMs, Y: value(point)})
		}
		panel.Series = append(panel.Series, line)
	}
	add("this flow", figure.Blue, s.plotted.FlowletsByTimeout)
	if s.Flows > 1 {
		add(fmt.Sprintf("all %d QUIC flows", s.Flows), figure.Grey, s.FlowletsByTimeout)
	}
	return panel
}
