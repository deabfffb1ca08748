// Package display writes the router's reports as tables for a terminal.
package display

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/pemi-router/pemi-router/router/internal/reporting/household"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
	"github.com/pemi-router/pemi-router/router/internal/reporting/text"
)

// table writes aligned rows. Every cell is made plain, since some are clients' words.
func table(w io.Writer, rows [][]string) {
	aligned := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for i, cell := range row {
			row[i] = text.Plain(cell)
		}
		fmt.Fprintln(aligned, strings.Join(row, "\t"))
	}
	_ = aligned.Flush()
}

// Status writes today's figures, how the devices fare now, the router's state, and its standing problems.
func Status(w io.Writer, s report.Status) {
	rows, label := today(s.Today), "Now"
	for _, line := range text.Wrap(s.Headline.Title+": "+s.Headline.Text, lineWidth) {
		rows, label = append(rows, []string{label, line}), ""
	}
	rows = append(rows, []string{"Router", fmt.Sprintf("%s, profile %s, up %s", s.Version, s.Profile, text.Seconds(s.UptimeSeconds))})
	for _, lan := range s.LANs {
		state := "not attached"
		if lan.Attached {
			state = strings.TrimSuffix("attached, "+strings.Join(lan.Prefixes, " "), ", ")
		}
		rows = append(rows, []string{"LAN", lan.Name + ": " + state})
	}
	rows = append(rows,
		[]string{"Devices", strconv.Itoa(s.Clients)},
		[]string{"Flows", fmt.Sprintf("%d QUIC, %d TCP%s", s.Flows-s.FlowsTCP, s.FlowsTCP, breakdown(s.FlowsByReason))},
	)
	if events := breakdown(s.Counters.Events); events != "" {
		rows = append(rows, []string{"Events", strings.Trim(events, " ()") + ", since the start"})
	}
	if len(s.Warnings) == 0 {
		rows = append(rows, []string{"Problems", "none"})
	}
	table(w, rows)
	for _, warning := range s.Warnings {
		fmt.Fprintf(w, "\nProblem: %s\nRemedy:  %s\n", text.Plain(warning.Message), text.Plain(warning.Remedy))
	}
}

// Clients writes one row for each device, and then the grounds for those in use.
func Clients(w io.Writer, clients []report.Client) {
	if len(clients) == 0 {
		fmt.Fprintln(w, "No device is connected.")
		return
	}
	rows := [][]string{{"  DEVICE", "ADDRESS", "WI-FI NOW", "SPEED", "REPAIR", "DOWN", "LOST", "RESENT", "COPIES", "AIR"}}
	for i, c := range clients {
		mark, speed := "  ", "-"
		if i == 0 && c.Link == report.LinkLossy {
			mark = "! "
		}
		if c.InUse() {
			speed = mbit(c.DownMbit)
		}
		rows = append(rows, []string{
			mark + cmp.Or(c.Name, c.MAC, "-"), cmp.Or(c.Address, "-"), link(&c), speed, repair(&c),
			text.Bytes(c.Totals.Down()), loss(c.Totals), count(c.Totals.Repairs), text.Bytes(c.Totals.CopiedBytes), air(c.Totals),
		})
	}
	table(w, rows)
	fmt.Fprintln(w, "\n! loses most. SPEED is of the last 10 s. All from DOWN on is since the router started,\nor since the device was last silent for an hour.\n"+totalsNote)
	clientAnswers(w, clients)
}

func link(c *report.Client) string {
	if c.Judged() {
		return fmt.Sprintf("%s: %s in %s", c.Link, text.Percent(c.Loss), text.Seconds(c.Seconds))
	}
	return c.Link
}

func repair(c *report.Client) string {
	switch {
	case c.Excluded:
		return "off"
	case c.Paused && c.PausedSeconds > 0:
		return "paused, " + text.Seconds(c.PausedSeconds) + " more"
	case c.Paused:
		return "paused"
	case c.Withheld:
		return "measuring"
	}
	return c.Profile
}

// Flows writes one row for each flow.
func Flows(w io.Writer, flows []report.Flow) {
	if len(flows) == 0 {
		fmt.Fprintln(w, "No flow is being watched. TCP is left to the kernel until its device shows loss.")
		return
	}
	rows := [][]string{{"ID", "KIND", "CLIENT", "REMOTE", "AGE", "DOWN", "UP", "RTT", "RESENT", "COPIES", "SENDER", "HELPED"}}
	note := "Counts are since each flow began. For QUIC, RTT, RESENT and SENDER are estimates."
	for _, f := range flows {
		result, helped := household.Result(&f)
		if f.Closed {
			result = "closed, " + result
		} else if !household.Active(&f) {
			result = "idle for " + text.Seconds(f.IdleSeconds) + ", " + result
		} else if result = "no: " + result; helped {
			result = "yes"
		}
		rows = append(rows, []string{
			count(f.ID), strings.ToUpper(f.Protocol), f.Client, cmp.Or(f.Remote, "(hidden)"), text.Seconds(f.AgeSeconds), text.Bytes(f.BytesDown), text.Bytes(f.BytesUp),
			milliseconds(f.LANRTTMs), count(f.Repaired), count(f.Copies), cmp.Or(responses[f.Response], "-"), result,
		})
	}
	if flows[0].Remote == "" {
		note += "\nRemote addresses are for root and the router's group: use sudo."
	}
	table(w, rows)
	fmt.Fprintln(w, note)
}

func milliseconds(ms float64) string {
	if ms == 0 {
		return "-"
	}
	return fmt.Sprintf("%.1f ms", ms)
}

// breakdown writes the counts that are not zero, as " (2 this, 1 that)".
func breakdown[K ~string, N int | uint64](counts map[K]N) string {
	var parts []string
	for _, key := range slices.Sorted(maps.Keys(counts)) {
		if counts[key] > 0 {
			parts = append(parts, fmt.Sprintf("%d %s", counts[key], key))
		}
	}
	if parts == nil {
		return ""
	}
	return " (" + strings.Join(parts, ", ") + ")"
}

func count(n uint64) string { return strconv.FormatUint(n, 10) }
