package figure

import (
	"bytes"
	"fmt"
	"html"
	"io"
	"math"

	"git.sr.ht/~sbinet/gg"
	"golang.org/x/image/font"
	"golang.org/x/image/font/gofont/goregular"
	"golang.org/x/image/font/opentype"
)

// A canvas is white at first, and has its origin at the top left.
type canvas interface {
	line(colour string, width float64, through ...pixel)
	box(colour string, topLeft, bottomRight pixel)
	// text centres s on at.y.
	text(at pixel, s string, how style)
	finish(w io.Writer) error
}

type pixel struct{ x, y float64 }

type style struct {
	size   float64
	anchor anchor
	// upright turns the text to be read from bottom to top.
	upright bool
}

// anchor is the part of a text that is at its position, in halves of its width.
type anchor int

const (
	middle anchor = iota + 1
	end
)

// baseline is how far below its centre a line of text stands, in font sizes.
const baseline = 0.35

type svgCanvas struct{ bytes.Buffer }

func newSVG(width, height int) canvas {
	c := &svgCanvas{}
	fmt.Fprintf(c, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" `+
		`font-family="sans-serif" fill="%s" stroke-linejoin="round"><rect width="100%%" height="100%%" fill="#fff"/>`+"\n", width, height, ink)
	return c
}

func (c *svgCanvas) line(colour string, width float64, through ...pixel) {
	fmt.Fprintf(c, `<polyline fill="none" stroke="%s" stroke-width="%g" points="`, colour, width)
	for _, p := range through {
		fmt.Fprintf(c, "%.1f,%.1f ", p.x, p.y)
	}
	c.WriteString("\"/>\n")
}

func (c *svgCanvas) box(colour string, from, to pixel) {
	fmt.Fprintf(c, `<rect fill="%s" x="%.1f" y="%.1f" width="%.1f" height="%.1f"/>`+"\n", colour, from.x, from.y, to.x-from.x, to.y-from.y)
}

func (c *svgCanvas) text(at pixel, s string, how style) {
	turn := ""
	if how.upright {
		turn = " rotate(-90)"
	}
	fmt.Fprintf(c, `<text transform="translate(%.1f %.1f)%s" y="%.1f" font-size="%g" text-anchor="%s">%s</text>`+"\n",
		at.x, at.y, turn, baseline*how.size, how.size, [...]string{"start", "middle", "end"}[how.anchor], html.EscapeString(s))
}

func (c *svgCanvas) finish(w io.Writer) error {
	c.WriteString("</svg>\n")
	_, err := c.WriteTo(w)
	return err
}

// A PNG has this many dots to a pixel, so that it stays sharp on a fine screen.
const density = 1.5

type pngCanvas struct {
	*gg.Context
	font *opentype.Font
}

func newPNG(width, height int) canvas {
	typeface, _ := opentype.Parse(goregular.TTF) // it is built in
	c := &pngCanvas{gg.NewContext(int(density*float64(width)), int(density*float64(height))), typeface}
	c.SetHexColor("#fff")
	c.Clear()
	return c
}

func (c *pngCanvas) line(colour string, width float64, through ...pixel) {
	for _, p := range through {
		c.LineTo(density*p.x, density*p.y)
	}
	c.SetHexColor(colour)
	c.SetLineWidth(density * width)
	c.Stroke()
}

func (c *pngCanvas) box(colour string, from, to pixel) {
	c.DrawRectangle(density*from.x, density*from.y, density*(to.x-from.x), density*(to.y-from.y))
	c.SetHexColor(colour)
	c.Fill()
}

func (c *pngCanvas) text(at pixel, s string, how style) {
	// NewFace checks nothing.
	face, _ := opentype.NewFace(c.font, &opentype.FaceOptions{Size: how.size, DPI: 72 * density, Hinting: font.HintingFull})
	c.Push()
	defer c.Pop()
	c.SetFontFace(face)
	c.SetHexColor(ink)
	c.Translate(math.Round(density*at.x), math.Round(density*at.y))
	if how.upright {
		c.Rotate(-math.Pi / 2)
	}
	width, _ := c.MeasureString(s)
	c.DrawString(s, math.Round(-width*float64(how.anchor)/2), math.Round(density*baseline*how.size))
}

func (c *pngCanvas) finish(w io.Writer) error { return c.EncodePNG(w) }
