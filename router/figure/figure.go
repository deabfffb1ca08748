// Package figure draws a few small charts as one PNG or SVG image, for the router
// and for the lab.
//
// It stands in for gonum/plot (v0.17.0), which would add 6 MB to the binary and to
// the resident memory of a router that mostly never draws.
package figure

import (
	"cmp"
	"fmt"
	"io"
	"path/filepath"
	"strings"
)

// Figure is a grid of panels.
type Figure struct {
	Title  string
	Panels []Panel
	// Columns is 1 if zero.
	Columns int
}

// Panel is one chart.
type Panel struct {
	Title  string
	X, Y   Axis
	Series []Series
}

// Format is "png" or "svg".
type Format string

// FormatOf returns the format that a file's name asks for.
func FormatOf(name string) (Format, error) {
	format := strings.ToLower(filepath.Ext(name))
	if format != ".png" && format != ".svg" {
		return "", fmt.Errorf("cannot tell the format of an image named %q; end the name in .png or .svg", name)
	}
	return Format(format[1:]), nil
}

// The layout, in pixels.
const (
	narrowest, columnWidth = 880, 620
	panelHeight            = 380
	titleHeight            = 36
	left, right            = 76, 24
	top, bottom            = 62, 62

	ink, faint = "#18212b", "#e2e6ea"
)

// Write draws the figure.
func (f Figure) Write(w io.Writer, format Format) error {
	columns, above := cmp.Or(f.Columns, 1), 0
	if f.Title != "" {
		above = titleHeight
	}
	width := max(narrowest, columns*columnWidth)
	newCanvas := newPNG
	if format == "svg" {
		newCanvas = newSVG
	}
	c := newCanvas(width, above+(len(f.Panels)+columns-1)/columns*panelHeight)
	c.text(pixel{float64(width) / 2, titleHeight * 0.6}, f.Title, style{size: 16, anchor: middle})
	width /= columns
	for i, p := range f.Panels {
		x, y := float64(i%columns*width), float64(above+i/columns*panelHeight)
		p.draw(c, pixel{x + left, y + panelHeight - bottom}, pixel{x + float64(width) - right, y + top})
	}
	return c.finish(w)
}

// draw puts the axes between origin and far, and the words around them.
func (p *Panel) draw(c canvas, origin, far pixel) {
	var xs, ys []float64
	bars := 0
	for _, s := range p.Series {
		for _, point := range s.Points {
			xs, ys = append(xs, point.X), append(ys, point.Y, point.Low, point.High)
		}
		if s.Shape == Bar {
			bars++
		}
	}
	x, y := p.X.fit(xs, origin.x, far.x), p.Y.fit(ys, origin.y, far.y)
	for _, tick := range x.ticks {
		at := x.place(tick.value)
		if bars == 0 {
			c.line(faint, 1, pixel{at, origin.y}, pixel{at, far.y})
		}
		for i, line := range strings.Split(tick.label, "\n") {
			c.text(pixel{at, origin.y + 16 + 14*float64(i)}, line, style{size: 12, anchor: middle})
		}
	}
	for _, tick := range y.ticks {
		at := y.place(tick.value)
		c.line(faint, 1, pixel{origin.x, at}, pixel{far.x, at})
		c.text(pixel{origin.x - 8, at}, tick.label, style{size: 12, anchor: end})
	}
	centre := pixel{(origin.x + far.x) / 2, (origin.y + far.y) / 2}
	c.text(pixel{centre.x, far.y - 46}, p.Title, style{size: 15, anchor: middle})
	c.text(pixel{centre.x, origin.y + 38}, p.X.Name, style{size: 13, anchor: middle})
	c.text(pixel{origin.x - left + 16, centre.y}, p.Y.Name, style{size: 13, anchor: middle, upright: true})

	// The bars of one category stand side by side, and leave a gap to the next.
	barWidth, legend := 0.84*x.spacing()/float64(max(bars, 1)), pixel{origin.x + 9, far.y - 24}
	shift := -barWidth * float64(bars+1) / 2
	for _, s := range p.Series {
		if s.Shape == Bar {
			shift += barWidth
			s.drawBars(c, x, y, shift, barWidth)
		} else {
			s.drawMarks(c, x, y)
		}
		if len(s.Points) > 0 {
			s.drawKey(c, legend)
			c.text(pixel{legend.x + 14, legend.y}, s.Name, style{size: 12})
			legend.x += textWidth(s.Name, 12) + 44
		}
	}
}

// textWidth is an estimate, since an SVG's reader picks the font.
func textWidth(s string, size float64) float64 { return 0.52 * size * float64(len([]rune(s))) }
