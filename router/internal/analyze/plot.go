package analyze

import (
	"errors"
	"fmt"
	"image/color"
	"io"
	"path/filepath"
	"strings"
	"time"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/router/internal/report"
)

// From Okabe and Ito's palette, which the colour-blind can tell apart.
var (
	blue      = color.RGBA{0x00, 0x72, 0xb2, 0xff}
	green     = color.RGBA{0x00, 0x9e, 0x73, 0xff}
	vermilion = color.RGBA{0xd5, 0x5e, 0x00, 0xff}
	grey      = color.Gray{0x60}
	paleGrey  = color.Gray{0xe8}
)

// PlotFormat returns the image format that a file's name asks for.
func PlotFormat(name string) (string, error) {
	switch format := strings.ToLower(strings.TrimPrefix(filepath.Ext(name), ".")); format {
	case "png", "svg", "pdf":
		return format, nil
	}
	return "", fmt.Errorf("cannot tell the format of a plot named %q; end the name in .png, .svg or .pdf", name)
}

// Plot draws one flow's timeline, and the flowlets at each fixed timeout.
func (s *Summary) Plot(w io.Writer, format string) error {
	switch {
	case s.Flows == 0:
		return errors.New("there is no QUIC flow to plot")
	case s.timeline == nil:
		return fmt.Errorf("there is no such flow to plot; the flows are numbered 1 to %d", s.Flows)
	}
	panels := [][]*plot.Plot{
		{s.coursePanel(), s.closeUpPanel()},
		{
			s.curvePanel("Flowlet size by timeout", "mean packets in a flowlet", func(p CurvePoint) float64 { return p.Packets }),
			s.curvePanel("Flowlet duration by timeout", "mean duration (ms)", func(p CurvePoint) float64 { return p.DurationMs }),
		},
	}
	canvas, err := draw.NewFormattedCanvas(13*vg.Inch, 8.5*vg.Inch, format)
	if err != nil {
		return err
	}
	const pad = vg.Inch / 4
	tiles := draw.Tiles{Rows: 2, Cols: 2, PadX: pad, PadY: pad, PadTop: pad, PadBottom: pad, PadLeft: pad, PadRight: pad}
	for row, areas := range plot.Align(panels, tiles, draw.New(canvas)) {
		for column, area := range areas {
			panels[row][column].Draw(area)
		}
	}
	_, err = canvas.WriteTo(w)
	return err
}

func newPanel(title, x, y string) *plot.Plot {
	p := plot.New()
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text = title, x, y
	p.Legend.Top, p.Legend.Left = true, true
	p.Y.Min = 0
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = paleGrey, paleGrey
	p.Add(grid)
	return p
}

func addLine(p *plot.Plot, name string, c color.Color, points plotter.XYs) {
	line := &plotter.Line{XYs: points, LineStyle: draw.LineStyle{Color: c, Width: vg.Points(1.5)}}
	p.Add(line)
	p.Legend.Add(name, line)
}

func addMarks(p *plot.Plot, name string, style draw.GlyphStyle, points plotter.XYs) {
	if len(points) > 0 {
		marks := &plotter.Scatter{XYs: points, GlyphStyle: style}
		p.Add(marks)
		p.Legend.Add(name, marks)
	}
}

var lossMark = draw.GlyphStyle{Color: vermilion, Radius: 4, Shape: draw.PyramidGlyph{}}

func (s *Summary) coursePanel() *plot.Plot {
	f := s.plotted
	p := newPanel(fmt.Sprintf("Flow %d: %s to %s", f.ID, f.Client, f.Remote), "seconds", "datagrams so far")
	steps := append(s.timeline.steps, s.timeline.total)
	var lines [2]plotter.XYs
	var losses plotter.XYs
	for i, step := range steps {
		at := (step.at - steps[0].at).Seconds()
		for side, n := range step.datagrams {
			lines[side] = append(lines[side], plotter.XY{X: at, Y: float64(n)})
		}
		if i > 0 && step.suspected > steps[i-1].suspected {
			losses = append(losses, plotter.XY{X: at, Y: float64(max(step.datagrams[0], step.datagrams[1]))})
		}
	}
	addLine(p, "to the client", blue, lines[engine.WAN])
	addLine(p, "from the client", green, lines[engine.LAN])
	addMarks(p, "one or more suspected losses (estimate)", lossMark, losses)
	return p
}

// closeUpPanel draws the sender's packets as a staircase, above the replies.
func (s *Summary) closeUpPanel() *plot.Plot {
	t := s.timeline
	title := "The last datagrams"
	if t.hasLoss {
		title = "Around the first suspected loss"
	}
	start := t.closeUp[0].at
	p := newPanel(title, fmt.Sprintf("ms after %v into the flow", (start-t.steps[0].at).Round(time.Millisecond)), "packets")
	var packets, others, openers, losses plotter.XYs
	for _, m := range t.closeUp {
		point := plotter.XY{X: report.Milliseconds(m.at - start)}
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
	addMarks(p, "packet", draw.GlyphStyle{Color: blue, Radius: 1.5, Shape: draw.CircleGlyph{}}, packets)
	addMarks(p, "start of a flowlet", draw.GlyphStyle{Color: grey, Radius: 3.5, Shape: draw.RingGlyph{}}, openers)
	addMarks(p, "reply or handshake", draw.GlyphStyle{Color: green, Radius: 3, Shape: draw.PlusGlyph{}}, others)
	addMarks(p, "suspected loss (estimate)", lossMark, losses)
	return p
}

func (s *Summary) curvePanel(title, unit string, value func(CurvePoint) float64) *plot.Plot {
	p := newPanel(title, "flowlet timeout (ms)", unit)
	add := func(name string, c color.Color, curve []CurvePoint) {
		var points plotter.XYs
		for _, point := range curve {
			points = append(points, plotter.XY{X: point.TimeoutMs, Y: value(point)})
		}
		addLine(p, name, c, points)
	}
	add(fmt.Sprintf("flow %d", s.plotted.ID), blue, s.plotted.FlowletsByTimeout)
	if s.Flows > 1 {
		add(fmt.Sprintf("all %d flows", s.Flows), grey, s.FlowletsByTimeout)
	}
	return p
}
