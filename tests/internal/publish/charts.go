package publish

import (
	"bytes"
	"fmt"
	"image/color"
	"math"
	"os"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"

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

// The colours are from Okabe and Ito's palette, which colour-blind readers can tell apart.
var colours = map[scenario.Mode]color.RGBA{
	scenario.Lossless:   {0xbb, 0xbb, 0xbb, 0xff},
	scenario.Unassisted: {0xd5, 0x5e, 0x00, 0xff},
	scenario.Paper:      {0x56, 0xb4, 0xe9, 0xff},
	scenario.Auto:       {0x00, 0x72, 0xb2, 0xff},
	scenario.Split:      {0x00, 0x9e, 0x73, 0xff},
}

func (l look) colour() color.Color {
	if l.tcp && l.mode == scenario.Unassisted {
		return color.RGBA{0xe6, 0x9f, 0x00, 0xff}
	}
	return colours[l.mode]
}

var curveLooks = []look{
	{mode: scenario.Unassisted, label: "QUIC"},
	{mode: scenario.Paper, label: "QUIC, paper"},
	{mode: scenario.Auto, label: "QUIC, auto"},
	{mode: scenario.Unassisted, label: "TCP", tcp: true},
	{mode: scenario.Split, label: "TCP, split", tcp: true},
}

func sans(size vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

func centred(size vg.Length) text.Style {
	return text.Style{Color: color.Black, Font: sans(size), XAlign: draw.XCenter, Handler: plot.DefaultTextHandler}
}

func newPanel(metric scenario.Metric) *plot.Plot {
	p := plot.New()
	p.Title.TextStyle.Font, p.Title.Padding = sans(12), 6
	for _, axis := range []*plot.Axis{&p.X, &p.Y} {
		axis.Label.TextStyle.Font, axis.Tick.Label.Font = sans(10), sans(9)
	}
	p.Y.Label.Text, p.Y.Min, p.Y.Max = heading(metric), 0, 0
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = nil, color.Gray{0xe4}
	p.Add(grid)
	return p
}

// mark is a median with its quartiles: a bar if it has a width, else a point on a curve.
type mark struct {
	x, width float64
	bench.Quartiles
	label string
}

// series draws the marks of one look. gonum's own bars have a width in points,
// which would not follow the number of scenarios.
type series struct {
	look  look
	marks []mark
}

func (s series) DataRange() (xmin, xmax, ymin, ymax float64) {
	xmin, xmax = s.marks[0].x, s.marks[len(s.marks)-1].x
	for _, m := range s.marks {
		ymax = max(ymax, 1.15*m.Upper)
	}
	return xmin, xmax, 0, ymax
}

func (s series) Plot(c draw.Canvas, p *plot.Plot) {
	toX, scale := p.Transforms(&c)
	toY := func(y float64) vg.Length { return scale(max(y, p.Y.Min)) } // a log scale has no zero
	line := draw.LineStyle{Color: s.look.colour(), Width: 1.5}
	if s.look.tcp {
		line.Dashes = []vg.Length{4, 3}
	}
	var curve []vg.Point
	for _, m := range s.marks {
		top, whisker := vg.Point{X: toX(m.x), Y: toY(m.Median)}, draw.LineStyle{Color: s.look.colour(), Width: 0.8}
		if m.width > 0 {
			left, right := toX(m.x-m.width/2), toX(m.x+m.width/2)
			c.FillPolygon(s.look.colour(), []vg.Point{{X: left, Y: toY(0)}, {X: left, Y: top.Y}, {X: right, Y: top.Y}, {X: right, Y: toY(0)}})
			c.FillText(barLabel(m.label, right-left), vg.Point{X: top.X, Y: toY(m.Upper) + 2}, m.label)
			whisker.Color = color.Black
		} else {
			c.DrawGlyph(draw.GlyphStyle{Color: s.look.colour(), Radius: 2.5, Shape: draw.CircleGlyph{}}, top)
			curve = append(curve, top)
		}
		c.StrokeLine2(whisker, top.X, toY(m.Lower), top.X, toY(m.Upper))
	}
	c.StrokeLines(line, curve)
}

// barLabel stands upright on a narrow bar.
func barLabel(label string, width vg.Length) text.Style {
	if style := centred(9); max(style.Width(label), style.Width("0.00"))+2 <= width {
		return style
	}
	style := centred(7)
	style.Rotation, style.XAlign, style.YAlign = math.Pi/2, draw.XLeft, draw.YCenter
	return style
}

func (s series) addTo(p *plot.Plot) {
	if len(s.marks) > 0 {
		p.Add(s)
	}
}

// bars compares the looks within each scenario, in one of so many columns.
func bars(members []*bench.Result, looks []look, metric scenario.Metric, columns int) *plot.Plot {
	p, width := newPanel(metric), 0.84/float64(len(looks))
	for i, l := range looks {
		s := series{look: l}
		for slot, result := range members {
			if q, ok := result.Quartiles(l.mode, metric); ok {
				x := float64(slot) + width*(float64(i)-float64(len(looks)-1)/2)
				s.marks = append(s.marks, mark{x: x, width: width, Quartiles: q, label: metric.Format(q.Median)})
			}
		}
		s.addTo(p)
	}
	var ticks plot.ConstantTicks
	for slot, result := range members {
		ticks = append(ticks, plot.Tick{Value: float64(slot), Label: wrap(result.Scenario.Title, 100/columns/len(members))})
	}
	p.X.Tick.Marker, p.X.Tick.Length, p.X.Min, p.X.Max = ticks, 0, -0.5, float64(len(members))-0.5
	return p
}

// curves shows goodput against a property of the scenarios, which come in its order.
func curves(members []*bench.Result, x func(scenario.Scenario) float64) *plot.Plot {
	p := newPanel(scenario.Goodput)
	for _, l := range curveLooks {
		s := series{look: l}
		for _, result := range members {
			if q, ok := result.Quartiles(l.mode, scenario.Goodput); ok && l.tcp == (result.Scenario.Client == peers.TCP) {
				s.marks = append(s.marks, mark{x: x(result.Scenario), Quartiles: q})
			}
		}
		s.addTo(p)
	}
	var ticks plot.ConstantTicks
	for _, result := range members {
		ticks = append(ticks, plot.Tick{Value: x(result.Scenario), Label: fmt.Sprintf("%.4g", x(result.Scenario))})
	}
	p.X.Tick.Marker = ticks
	return p
}

func wrap(label string, width int) string {
	var lines []string
	for word := range strings.FieldsSeq(label) {
		if last := len(lines) - 1; last >= 0 && len(lines[last])+len(word) < width {
			lines[last] += " " + word
		} else {
			lines = append(lines, word)
		}
	}
	return strings.Join(lines, "\n")
}

// figure is a grid of panels above one legend.
type figure struct {
	panels  []*plot.Plot
	columns int
	legend  []look
}

func (f figure) save(path string) error {
	const width, rowHeight, legendHeight, margin = 640, 220, 24, 8
	tiles := draw.Tiles{Cols: max(1, f.columns), PadX: 2 * margin, PadY: margin, PadTop: margin, PadLeft: margin, PadRight: margin, PadBottom: legendHeight}
	tiles.Rows = len(f.panels) / tiles.Cols
	image := vgimg.NewWith(vgimg.UseWH(width, vg.Length(tiles.Rows)*rowHeight+2*legendHeight), vgimg.UseDPI(144))
	canvas := draw.New(image)
	for i, panel := range f.panels {
		panel.Draw(tiles.At(canvas, i%tiles.Cols, i/tiles.Cols))
	}
	style, at := centred(10), vg.Point{X: 6 * margin, Y: legendHeight / 2}
	style.XAlign, style.YAlign = draw.XLeft, draw.YCenter
	for _, l := range f.legend {
		canvas.DrawGlyph(draw.GlyphStyle{Color: l.colour(), Radius: 5, Shape: draw.BoxGlyph{}}, at)
		canvas.FillText(style, vg.Point{X: at.X + margin, Y: at.Y + 1}, l.label)
		at.X += style.Width(l.label) + 4*margin
	}
	var encoded bytes.Buffer
	if _, err := (vgimg.PngCanvas{Canvas: image}).WriteTo(&encoded); err != nil {
		return err
	}
	return os.WriteFile(path, encoded.Bytes(), 0o644)
}
