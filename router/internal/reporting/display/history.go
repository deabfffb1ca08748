package display

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
	"github.com/pemi-router/pemi-router/router/internal/reporting/text"
)

var totalsHeader = []string{"DOWN", "UP", "TCP", "QUIC", "LOST", "RESENT", "COPIES", "AIR"}

const totalsNote = "LOST is on the Wi-Fi, and RESENT the lost packets that were replaced; for QUIC both are estimates.\n" +
	"COPIES is all that was sent again to do so, and AIR the time that this took."

func totalsCells(t report.Totals) []string {
	part := func(v report.Volume) string {
		if t.Down()+t.Up() == 0 {
			return "-"
		}
		return fmt.Sprintf("%.0f%%", 100*float64(v.Down+v.Up)/float64(t.Down()+t.Up()))
	}
	return []string{text.Bytes(t.Down()), text.Bytes(t.Up()), part(t.TCP), part(t.QUIC), loss(t), count(t.Repairs), text.Bytes(t.CopiedBytes), air(t)}
}

func loss(t report.Totals) string {
	if fraction, known := t.Loss(); known {
		return text.Percent(fraction)
	}
	return "unknown"
}

// air is a lower bound, since copies at an unknown rate add none.
func air(t report.Totals) string {
	switch seconds := float64(t.AirMicros) / 1e6; {
	case t.Copies == 0:
		return "none"
	case seconds == 0:
		return "unknown"
	case seconds < 1:
		return fmt.Sprintf("≥ %d ms", t.AirMicros/1000)
	case seconds < 60:
		return fmt.Sprintf("≥ %.1f s", seconds)
	default:
		return "≥ " + text.Seconds(seconds)
	}
}

// History writes each span by device and, in detail, by period too.
func History(w io.Writer, h report.History, detail bool) {
	none := ": no traffic.\n\n"
	if h.Problem != "" {
		none = ": unknown.\n\n"
		fmt.Fprintf(w, "Problem: %s.\n\n", text.Plain(h.Problem))
	}
	for _, s := range []struct{ name, title, layout string }{
		{report.Hour, "The last hour", "15:04"}, {report.Day, "The last 24 hours", "Mon 15:04"}, {report.Month, "The last 30 days", "Mon 2 Jan"},
	} {
		span, asked := h.Spans[s.name]
		if !asked {
			continue
		}
		fmt.Fprintf(w, "%s, since %s", s.title, span.From.Format(s.layout))
		if len(span.Devices) == 0 {
			fmt.Fprint(w, none)
			continue
		}
		fmt.Fprintln(w)
		rows := [][]string{append([]string{"DEVICE"}, totalsHeader...)}
		for _, device := range span.Devices {
			rows = append(rows, append([]string{identity(device.Name, device.ID)}, totalsCells(device.Totals)...))
		}
		if len(span.Devices) > 1 {
			rows = append(rows, append([]string{"All"}, totalsCells(span.Totals)...))
		}
		table(w, rows)
		fmt.Fprintln(w)
		if detail {
			periods(w, span.Periods, s.layout)
		}
	}
	if len(h.Comparisons) > 0 {
		fmt.Fprintln(w, "Measured by `pemi-router compare`")
		var rows [][]string
		for _, c := range h.Comparisons[:min(len(h.Comparisons), 10)] {
			rows = append(rows, []string{c.Start.Format("Mon 2 Jan 15:04"), cmp.Or(c.Name, c.ID),
				fmt.Sprintf("%s with repair, %s without: %s", mbit(c.With.Mbit), mbit(c.Without.Mbit), outcome(c))})
		}
		table(w, rows)
		fmt.Fprintln(w)
	}
	fmt.Fprintln(w, totalsNote)
}

func periods(w io.Writer, all []report.Period, layout string) {
	rows := [][]string{append([]string{"FROM"}, totalsHeader...)}
	for _, p := range all {
		if p.Totals != (report.Totals{}) {
			rows = append(rows, append([]string{p.Start.Format(layout)}, totalsCells(p.Totals)...))
		}
	}
	table(w, rows)
	fmt.Fprintln(w)
}

// today gives the rows with which the status begins.
func today(span report.Span) [][]string {
	if len(span.Devices) == 0 {
		return [][]string{{"Today", "no traffic yet"}}
	}
	rows := [][]string{{"Today", fmt.Sprintf("%s down and %s up, for %s", text.Bytes(span.Down()), text.Bytes(span.Up()), text.Count(len(span.Devices), "device"))}}
	lost := "lost on the Wi-Fi: " + loss(span.Totals)
	if worst := span.Devices[0]; len(span.Devices) > 1 && worst.Lost > 0 && loss(worst.Totals) != "unknown" {
		lost += fmt.Sprintf(" (%s most: %s)", worst.Label(), loss(worst.Totals))
	}
	rows = append(rows, []string{"", lost})
	if span.Copies > 0 {
		rows = append(rows, []string{"", fmt.Sprintf("resent: %s, for %s of copies; their time on air: %s", text.Count(span.Repairs, "packet"), text.Bytes(span.CopiedBytes), air(span.Totals))})
	}
	return rows
}

// Comparison writes both speeds with their spread, and what they show.
func Comparison(w io.Writer, c report.Comparison) {
	fmt.Fprintf(w, "\n%s, over %s\n", text.Plain(identity(c.Name, c.ID)), text.Age(time.Duration(c.Seconds)*time.Second))
	row := func(label string, s report.Speeds) []string {
		return []string{label, mbit(s.Mbit), fmt.Sprintf("%d turns, from %s to %s", len(s.Turns), text.Figure(slices.Min(s.Turns)), mbit(slices.Max(s.Turns)))}
	}
	table(w, [][]string{row("  With repair", c.With), row("  Without", c.Without)})
	words := outcome(c)
	fmt.Fprintf(w, "\n%s%s.\n", strings.ToUpper(words[:1]), words[1:])
	if why := WhyEnded(c); why != "" {
		fmt.Fprintf(w, "This is the result so far: %s.\n", why)
	}
}

func outcome(c report.Comparison) string {
	if c.Outcome == report.NoDifference {
		return "the two speeds cannot be told apart"
	}
	return fmt.Sprintf("repair made it %s times as fast (%s to %s)", text.Figure(c.Ratio), text.Figure(c.RatioLow), text.Figure(c.RatioHigh))
}

// WhyEnded says why a comparison did not take all its turns, if it did not.
func WhyEnded(c report.Comparison) string {
	return map[string]string{
		"download-ended": "the download ended or came only in bursts (it must last two minutes or so)",
		"paused":         "the device's repair was switched off meanwhile",
		"interrupted":    "it was interrupted",
		"router-stopped": "the router stopped",
	}[c.Ended]
}

func mbit(rate float64) string { return text.Figure(rate) + " Mbit/s" }
