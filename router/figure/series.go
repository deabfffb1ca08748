package figure

import "math"

// Series is one line, or one kind of mark.
type Series struct {
	Name   string
	Colour string // such as "#0072b2"
	Shape  Shape
	Points []Point
}

// Point is in the units of a panel's axes.
type Point struct {
	X, Y float64
	// A whisker runs from Low to High, if High is set.
	Low, High float64
	// Label stands above a bar.
	Label string
}

// Shape is how a series is drawn.
type Shape uint8

// The shapes. All but Line mark each point.
const (
	Line Shape = iota
	Dot
	Ring
	Tick
	Triangle
	Bar
)

// From Okabe and Ito's palette, which the colour-blind can tell apart.
const (
	Blue      = "#0072b2"
	Sky       = "#56b4e9"
	Green     = "#009e73"
	Orange    = "#e69f00"
	Vermilion = "#d55e00"
	Grey      = "#999999"
)

func (s *Series) drawBars(c canvas, x, y scale, shift, width float64) {
	for _, p := range s.Points {
		at := x.place(p.X) + shift
		c.box(s.Colour, pixel{at - width/2, y.place(p.Y)}, pixel{at + width/2, y.from})
		if p.High > 0 {
			c.line(ink, 1, pixel{at, y.place(p.Low)}, pixel{at, y.place(p.High)})
		}
		c.text(pixel{at, y.place(max(p.Y, p.High)) - 8}, p.Label, style{size: 12, anchor: middle})
	}
}

func (s *Series) drawMarks(c canvas, x, y scale) {
	var line []pixel
	for _, p := range s.Points {
		at := pixel{x.place(p.X), y.place(p.Y)}
		if p.High > 0 {
			c.line(s.Colour, 1, pixel{at.x, y.place(p.Low)}, pixel{at.x, y.place(p.High)})
			c.line(s.Colour, 3, polygon(at, 1.5, 8)...)
		}
		if s.Shape == Line {
			line = append(line, at)
		} else {
			s.drawKey(c, at)
		}
	}
	if len(line) > 0 {
		c.line(s.Colour, 2, line...)
	}
}

// drawKey draws the series' shape once.
func (s *Series) drawKey(c canvas, at pixel) {
	switch s.Shape {
	case Line:
		c.line(s.Colour, 2, pixel{at.x - 9, at.y}, pixel{at.x + 9, at.y})
	case Dot:
		c.line(s.Colour, 2, polygon(at, 1, 8)...)
	case Ring:
		c.line(s.Colour, 1, polygon(at, 4.5, 16)...)
	case Tick:
		c.line(s.Colour, 1.5, pixel{at.x, at.y - 6}, pixel{at.x, at.y + 6})
	case Triangle:
		c.line(s.Colour, 3, polygon(at, 4, 3)...)
	case Bar:
		c.box(s.Colour, pixel{at.x - 6, at.y - 6}, pixel{at.x + 6, at.y + 6})
	}
}

// polygon returns a closed outline with one corner at the top.
func polygon(centre pixel, radius float64, sides int) []pixel {
	corners := make([]pixel, sides+1)
	for i := range corners {
		sin, cos := math.Sincos(2 * math.Pi * float64(i) / float64(sides))
		corners[i] = pixel{centre.x + radius*sin, centre.y - radius*cos}
	}
	return corners
}
