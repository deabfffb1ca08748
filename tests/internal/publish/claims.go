package publish

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/pemi-router/pemi-router/tests/internal/bench"
	"github.com/pemi-router/pemi-router/tests/internal/scenario"
)

// Claims sets the paper's figures beside those of its profile. It prints nothing if none was measured.
func Claims(out io.Writer, results *bench.Results) {
	var rows [][]string
	var members []*bench.Result
	var traces []string
	for _, claim := range scenario.Claims() {
		rows = append(rows, []string{claim.About, cmp.Or(claim.Published, absent), gains(results, claim)})
		for _, name := range claim.Scenarios {
			if result := results.Find(name); result != nil && len(result.Modes) > 0 {
				members = append(members, result)
				if result.Trace != "" && !slices.Contains(traces, result.Trace) {
					traces = append(traces, result.Trace)
				}
			}
		}
	}
	if !slices.ContainsFunc(rows, func(row []string) bool { return row[2] != absent }) {
		return
	}
	markdownTable(out, []string{"Against `unassisted`", "The paper", "`paper`"}, rows)
	fmt.Fprintf(out, "Each figure compares medians of %s. Video and cellular rows read quic-go / quiche / quinn.", seedCount(members))
	if len(traces) > 0 {
		fmt.Fprintf(out, " The trace is %s.", strings.Join(traces, " and "))
	}
	fmt.Fprint(out, "\n\n")
}

func gains(results *bench.Results, claim scenario.Claim) string {
	var cells []string
	for _, name := range claim.Scenarios {
		cells = append(cells, gain(results.Find(name), claim.Metric))
	}
	if !slices.ContainsFunc(cells, func(cell string) bool { return cell != absent }) {
		return absent
	}
	return strings.Join(cells, " / ")
}

// gain is in the paper's terms: a factor for goodput, and otherwise a change in percent.
func gain(result *bench.Result, metric scenario.Metric) string {
	if result == nil {
		return absent
	}
	mode, note := scenario.Paper, ""
	if result.Modes[scenario.Split] != nil {
		mode, note = scenario.Split, " (`split`)" // what the paper does for TCP
	}
	helped, ok := result.Quartiles(mode, metric)
	base, _ := result.Quartiles(scenario.Unassisted, metric)
	if !ok || base.Median == 0 {
		return absent
	}
	factor := helped.Median / base.Median
	if metric == scenario.Goodput {
		return fmt.Sprintf("%.1f×%s", factor, note)
	}
	return strings.Replace(fmt.Sprintf("%+d%%", int(math.Round(100*(factor-1)))), "-", "−", 1)
}
