package figure

import (
	"bytes"
	"encoding/xml"
	"image/color"
	"image/png"
	"slices"
	"testing"
)

func TestTicksAreRoundAndCoverTheData(t *testing.T) {
	for most, want := range map[float64][]string{
		1:    {"0", "0.2", "0.4", "0.6", "0.8", "1"},
		0.25: {"0", "0.05", "0.1", "0.15", "0.2", "0.25"},
		7:    {"0", "1", "2", "3", "4", "5", "6", "7"},
		774:  {"0", "200", "400", "600", "800"},
	} {
		var got []string
		for _, tick := range ticks(most) {
			got = append(got, label(tick))
		}
		if !slices.Equal(got, want) {
			t.Errorf("ticks(%v) = %v, want %v", most, got, want)
		}
	}
}

func render(t *testing.T, name string, panel Panel) *bytes.Buffer {
	format, err := FormatOf(name)
	var image bytes.Buffer
	if err == nil {
		err = Figure{Title: "a <b> & c", Panels: []Panel{panel}}.Write(&image, format)
	}
	if err != nil {
		t.Fatal(err)
	}
	return &image
}

func TestPNGHasTheSeriesAtThePanelsCentre(t *testing.T) {
	red := func(shape Shape, points ...Point) Series {
		return Series{Colour: "#ff0000", Shape: shape, Points: points}
	}
	for name, panel := range map[string]Panel{
		"a line":            {Series: []Series{red(Line, Point{}, Point{X: 10, Y: 10})}},
		"a logarithmic dot": {X: Axis{Log: true}, Y: Axis{Log: true}, Series: []Series{red(Dot, Point{X: 2, Y: 2}, Point{}, Point{X: 10, Y: 10}, Point{X: 100, Y: 100})}},
		"the middle bar":    {X: Axis{Categories: []string{"only"}}, Series: []Series{{Shape: Bar}, red(Bar, Point{Y: 1}), {Shape: Bar}}},
	} {
		image, err := png.Decode(render(t, "plot.PNG", panel))
		if err != nil {
			t.Fatal(err)
		}
		at := image.At(density*(left+narrowest-right)/2, density*(titleHeight+(top+panelHeight-bottom)/2))
		if c := color.RGBAModel.Convert(at).(color.RGBA); c.R < 200 || c.G > 100 {
			t.Errorf("%s: the centre is %v, want red", name, c)
		}
	}
}

func TestSVGKeepsTextAsText(t *testing.T) {
	var svg struct {
		Texts []string `xml:"text"`
	}
	if err := xml.NewDecoder(render(t, "plot.svg", Panel{})).Decode(&svg); err != nil || svg.Texts[0] != "a <b> & c" {
		t.Errorf("texts = %q, %v", svg.Texts, err)
	}
}

func TestUnknownFormatIsRefused(t *testing.T) {
	if _, err := FormatOf("capture.pcap"); err == nil {
		t.Error("a capture was taken for an image, and would be overwritten")
	}
}
