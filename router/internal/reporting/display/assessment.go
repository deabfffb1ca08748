package display

import (
	"fmt"
	"io"
	"strings"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/router/internal/reporting/judge"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
	"github.com/pemi-router/pemi-router/router/internal/reporting/text"
)

const lineWidth = 78

// Assessment writes each client's answer and evidence, and then what to do next.
func Assessment(w io.Writer, a report.Assessment) {
	for _, c := range a.Clients {
		fmt.Fprintf(w, "\n%s\n", text.Plain(identity(c.Address, c.Name)))
		paragraph(w, "  ", answer(c.Judgement)+".")
		table(w, evidenceRows(&c))
	}
	fmt.Fprintln(w)
	switch {
	case len(a.Clients) == 0:
		paragraph(w, "", fmt.Sprintf("No traffic reached a client in %s, so there is nothing to judge by. Try again, and %s.", text.Seconds(a.Seconds), judge.HowToGetTraffic))
	case a.Overall.Verdict == report.Unknown:
		paragraph(w, "", fmt.Sprintf("There was too little traffic to tell. Try again with a longer --duration, and %s.", judge.HowToGetTraffic))
	case a.Overall.Verdict == report.NoGain:
		paragraph(w, "", "The router has little to offer here. Try again from where the signal is weakest.")
	case a.Attached:
		paragraph(w, "", "To get the gain, run `sudo pemi-router up`.")
	case a.Overall.Reason != judge.Helping:
		paragraph(w, "", "The running router has no repairs to show. `pemi-router flows` says why; the profile that repairs best is auto.")
	default:
		paragraph(w, "", "The router is helping: leave it running. `pemi-router compare` measures the gain.")
	}
}

func paragraph(w io.Writer, indent, words string) {
	for _, line := range text.Wrap(text.Plain(words), lineWidth-len(indent)) {
		fmt.Fprintln(w, indent+line)
	}
}

// identity always has the address: a host has several, and may claim another's name.
func identity(address, name string) string { return strings.TrimSpace(address + " " + name) }

func answer(j report.Judgement) string { return judge.Title(j) + ": " + j.Explanation }

func evidenceRows(c *report.Assessed) (rows [][]string) {
	if c.LossFrom != "" && c.LossHigh-c.LossLow < 1 { // a range of 0 to 100% says nothing
		grounds := map[string]string{
			"pings":   fmt.Sprintf("%d of %d pings lost, there or back", c.LostPings, c.Pings),
			"tcp":     fmt.Sprintf("%d of %d TCP segments lost", c.LostSegments, c.Segments),
			"repairs": text.Count(c.Repaired, "repair"),
			"holes":   "holes in the replies",
		}[c.LossFrom]
		rows = append(rows, []string{"  Loss", fmt.Sprintf("%s (%s to %s), from %s", text.Percent(c.Loss), text.Percent(c.LossLow), text.Percent(c.LossHigh), grounds)})
	}
	received := func(label string, bytes uint64, share *float64) {
		if words := text.Bytes(bytes); share != nil && *share > 0 {
			rows = append(rows, []string{label, fmt.Sprintf("%s, %.0f%% of all that it received", words, 100**share)})
		} else if bytes > 0 {
			rows = append(rows, []string{label, words})
		}
	}
	received("  QUIC", c.BytesDown, c.QUICShare)
	received("  TCP", c.TCPBytesDown, c.TCPShare)
	for _, f := range c.Flows {
		about := fmt.Sprintf("%s %s: %s at %.1f Mbit/s, RTT %s + %s", strings.ToUpper(f.Protocol), f.Remote, text.Bytes(f.BytesDown), f.Mbit, milliseconds(f.LANRTTMs), milliseconds(f.WANRTTMs))
		if response := responses[f.Response]; response != "" {
			about += ", " + response
		}
		rows = append(rows, []string{"  Flow", about})
	}
	if c.Radio != nil {
		rows = append(rows, []string{"  Radio", radio(c.Radio)})
	}
	return rows
}

var responses = map[string]string{string(engine.Slows): "slows on loss", string(engine.Ignores): "ignores loss"}

func radio(r *report.Radio) string {
	return strings.Join([]string{
		"signal " + known("%d dBm", r.SignalDBm), "rate " + known("%g Mbit/s", r.RateMbit),
		"frames " + known("%d", r.Packets), "retries " + known("%d", r.Retries), "failures " + known("%d", r.Failures),
	}, ", ")
}

func known[T any](format string, value *T) string {
	if value == nil {
		return "unknown"
	}
	return fmt.Sprintf(format, *value)
}

// clientAnswers writes a line for each client that has had traffic lately, and one for its radio.
func clientAnswers(w io.Writer, clients []report.Client) {
	var rows [][]string
	for _, c := range clients {
		label := identity(c.Address, c.Name)
		if c.InUse() && c.Reason != judge.NoQUIC {
			for _, line := range text.Wrap(answer(c.Judgement), lineWidth) {
				rows, label = append(rows, []string{label, line}), ""
			}
			if c.CopyAir > 0 {
				rows = append(rows, []string{label, "Copies now take " + text.Percent(c.CopyAir) + " of the air"})
			}
		}
		if c.Radio != nil {
			rows = append(rows, []string{label, "Radio: " + radio(c.Radio)})
		}
	}
	if rows != nil {
		fmt.Fprintln(w)
		table(w, rows)
	}
}
