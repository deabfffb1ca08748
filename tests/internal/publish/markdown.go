package publish

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/pemi-router/pemi-router/tests/internal/bench"
	"github.com/pemi-router/pemi-router/tests/internal/scenario"
)

// Markdown prints a section for each group of scenarios: the figures, how the
// copies fared, and the targets.
func Markdown(out io.Writer, results *bench.Results) {
	var groups []string
	for _, result := range results.Scenarios {
		groups = append(groups, result.Scenario.Group)
	}
	for _, name := range slices.Compact(groups) {
		if members := measured(results, name); len(members) > 0 {
			fmt.Fprintf(out, "### %s\n\n`pemi-lab bench %s`: median (quartiles) of %s.\n\n", name, name, seedCount(members))
			if name == scenario.GroupAssess {
				assessments(out, members)
				continue
			}
			figures(out, members)
			copies(out, members)
			targets(out, members)
		}
	}
	for _, result := range results.Scenarios {
		if result.Skipped != "" {
			fmt.Fprintf(out, "Skipped `%s`: %s.\n\n", result.Name, result.Skipped)
		}
	}
	for _, warning := range warnings(results) {
		fmt.Fprintf(out, "%s\n\n", warning)
	}
}

// measured lists a group's scenarios that have figures.
func measured(results *bench.Results, group string) []*bench.Result {
	return slices.DeleteFunc(slices.Clone(results.Scenarios), func(r *bench.Result) bool { return r.Scenario.Group != group || len(r.Modes) == 0 })
}

func seedCount(members []*bench.Result) string {
	var counts []int
	for _, result := range members {
		for _, series := range result.Modes {
			counts = append(counts, len(series.Samples))
		}
	}
	fewest, most := slices.Min(counts), slices.Max(counts)
	switch {
	case fewest < most:
		return fmt.Sprintf("%d to %d seeds", fewest, most)
	case most == 1:
		return "1 seed"
	}
	return fmt.Sprintf("%d seeds", most)
}

func figures(out io.Writer, members []*bench.Result) {
	modes, metrics := modesOf(members...), members[0].Scenario.Metrics()
	header := []string{"Scenario", "Figure"}
	if len(metrics) == 1 {
		header = []string{capital(heading(metrics[0]))}
	}
	for _, mode := range modes {
		header = append(header, "`"+string(mode)+"`")
	}
	var rows [][]string
	for _, result := range members {
		label := title(result)
		for _, metric := range metrics {
			row := []string{label}
			if len(metrics) > 1 {
				row, label = append(row, heading(metric)), ""
			}
			for _, mode := range modes {
				row = append(row, spread(result, mode, metric))
			}
			rows = append(rows, row)
		}
	}
	markdownTable(out, header, rows)
}

func copies(out io.Writer, members []*bench.Result) {
	modes := slices.DeleteFunc(modesOf(members...), func(mode scenario.Mode) bool { return !makesCopies(mode) })
	var header []string
	for _, mode := range modes {
		header = append(header, "`"+string(mode)+"`")
	}
	header = []string{strings.Join(header, " / ")}
	for _, metric := range truthMetrics {
		header = append(header, capital(heading(metric)))
	}
	var rows [][]string
	for _, result := range members {
		row := []string{title(result)}
		for _, metric := range truthMetrics {
			var cells []string
			for _, mode := range modes {
				cells = append(cells, median(result, mode, metric))
			}
			row = append(row, strings.Join(cells, " / "))
		}
		if slices.ContainsFunc(modesOf(result), makesCopies) {
			rows = append(rows, row)
		}
	}
	markdownTable(out, header, rows)
}

func targets(out io.Writer, members []*bench.Result) {
	var rows [][]string
	for _, result := range members {
		for _, v := range result.Verdicts {
			rows = append(rows, []string{title(result), fmt.Sprintf("`%s`: %s", v.Mode, v.Target), v.Measured, map[bool]string{true: "yes", false: "**no**"}[v.Met]})
		}
	}
	markdownTable(out, []string{"Scenario", "Target", "Measured", "Met"}, rows)
}

func markdownTable(out io.Writer, header []string, rows [][]string) {
	if len(rows) == 0 {
		return
	}
	fmt.Fprintf(out, "| %s |\n|%s\n", strings.Join(header, " | "), strings.Repeat("---|", len(header)))
	for _, row := range rows {
		fmt.Fprintf(out, "| %s |\n", strings.Join(row, " | "))
	}
	fmt.Fprintln(out)
}

func capital(text string) string { return strings.ToUpper(text[:1]) + text[1:] }
