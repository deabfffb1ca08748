package publish

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/pemi-router/pemi-router/tests/internal/bench"
	"github.com/pemi-router/pemi-router/tests/internal/scenario"
)

// DemoModes are the demo's rows.
var DemoModes = []scenario.Mode{scenario.Lossless, scenario.Unassisted, scenario.Auto}

// Demo prints the demo's results in a newcomer's words.
func Demo(out io.Writer, results *bench.Results, quic, tcp *bench.Result) {
	table := tabwriter.NewWriter(out, 0, 0, 4, ' ', 0)
	row := func(label string, cell func(*bench.Result) string) {
		fmt.Fprintf(table, "  %s\t%s\t%s\n", label, cell(quic), cell(tcp))
	}
	fmt.Fprintln(table, "The gain\tQUIC\tTCP")
	for i, label := range []string{"no loss", "1% loss", "1% loss, with pemi-router"} {
		row(label, func(r *bench.Result) string {
			return fmt.Sprintf("%s Mbit/s (%s)", median(r, DemoModes[i], scenario.Goodput), shareOfLossless(r, DemoModes[i]))
		})
	}
	helped := func(label string, metric scenario.Metric) {
		row(label, func(r *bench.Result) string {
			return median(r, scenario.Auto, metric) + strings.TrimPrefix(metric.Unit(), "packets")
		})
	}
	helped("packets that the Wi-Fi lost", scenario.Lost)
	helped("of those, repaired", scenario.Repaired)
	fmt.Fprintln(table, "The cost\t\t")
	helped("copies, as a share of the packets", scenario.Copies)
	helped("the Wi-Fi's air that they took", scenario.AddedAir)
	table.Flush()

	fmt.Fprintln(out, "\nTCP shows which packet is missing. QUIC encrypts that, so it takes more copies.")
	if len(disturbed(results)) > 0 {
		fmt.Fprintln(out, "The machine was too busy for exact figures. Let it idle, and try again.")
	}
}
