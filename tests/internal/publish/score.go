package publish

import (
	"fmt"
	"io"
	"slices"
	"text/tabwriter"

	"github.com/pemi-router/pemi-router/tests/internal/bench"
	"github.com/pemi-router/pemi-router/tests/internal/scenario"
)

// Scores prints how each profile's verdicts and estimates compare with the truth.
func Scores(out io.Writer, results *bench.Results) {
	for _, result := range results.Scenarios {
		modes := slices.DeleteFunc(modesOf(result), func(mode scenario.Mode) bool { return !mode.IsProfile() })
		if len(modes) == 0 {
			continue
		}
		table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
		row := func(name string, cell func(scenario.Mode) string) {
			fmt.Fprint(table, name)
			for _, mode := range modes {
				fmt.Fprint(table, "\t", cell(mode))
			}
			fmt.Fprintln(table)
		}
		row(result.Name+": median (quartiles)", func(mode scenario.Mode) string { return string(mode) })
		for _, metric := range scenario.ScoreMetrics {
			row("  "+heading(metric), func(mode scenario.Mode) string { return spread(result, mode, metric) })
		}
		fmt.Fprintln(table)
		table.Flush()
	}
}
