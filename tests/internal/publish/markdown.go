package publish

import (
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/pemi-router/pemi-router/tests/internal/bench"
	"github.com/pemi-router/pemi-router/tests/internal/scenario"
)

// Markdown prints a table for each group of scenarios.
func Markdown(out io.Writer, results *bench.Results) {
	var groups []string
	for _, result := range results.Scenarios {
		groups = append(groups, result.Scenario.Group)
	}
	for _, name := range slices.Compact(groups) {
		if members := measured(results, name); len(members) > 0 {
			fmt.Fprintf(out, "### %s\n\n`pemi-lab bench %s`: median of %s.\n\n", name, name, seedCount(members))
			if name == scenario.GroupAssess {
				assessments(out, members)
			} else {
				figures(out, members)
			}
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

// figures has a row for each scenario: its medians in each mode, what auto cost, and its targets.
func figures(out io.Writer, members []*bench.Result) {
	modes, metrics := modesOf(members...), shown(members[0])
	var names []string
	for _, metric := range metrics {
		names = append(names, heading(metric))
	}
	header := []string{capital(strings.Join(names, " / "))}
	for _, mode := range modes {
		header = append(header, "`"+string(mode)+"`")
	}
	header = append(header, "Copies / pings, %", "Target")
	var rows [][]string
	for _, result := range members {
		row := []string{title(result)}
		for _, mode := range modes {
			if mode == scenario.Auto && len(metrics) == 1 {
				row = append(row, spread(result, mode, metrics[0]))
			} else {
				row = append(row, medians(result, mode, metrics...))
			}
		}
		rows = append(rows, append(row, medians(result, scenario.Auto, scenario.CopiedBytes, scenario.Pings), targets(result)))
	}
	markdownTable(out, header, rows)
}

func shown(result *bench.Result) []scenario.Metric {
	if result.Scenario.Work.Frames.Count > 0 {
		return []scenario.Metric{scenario.DelayP90, scenario.DelayP99, scenario.JitterP90}
	}
	return result.Scenario.Metrics()
}

func medians(result *bench.Result, mode scenario.Mode, metrics ...scenario.Metric) string {
	if result.Modes[mode] == nil {
		return absent
	}
	var cells []string
	for _, metric := range metrics {
		cells = append(cells, median(result, mode, metric))
	}
	return strings.Join(cells, " / ")
}

// targets shows the chief one, and any other that was missed.
func targets(result *bench.Result) string {
	var cells []string
	for i, v := range result.Verdicts {
		if cell := fmt.Sprintf("%s (%s)", v.Measured, v.Target); !v.Met {
			cells = append(cells, "**short:** "+cell)
		} else if i == 0 {
			cells = append(cells, cell)
		}
	}
	return strings.Join(cells, "; ")
}

var tableMarks = regexp.MustCompile(`(?s)<!-- table ([\w-]+) -->\n.*?<!-- end -->`)

// Insert replaces what stands between "<!-- table GROUP -->" and "<!-- end -->" in a
// document, for each group or published table that has figures. "paper" stands for the paper's figures beside ours.
func Insert(document string, results *bench.Results) string {
	return replaceTables(document, func(table io.Writer, name string) {
		for _, t := range scenario.Published() {
			if t.Name == name {
				published(table, t, results)
			}
		}
		switch members := measured(results, name); {
		case name == scenario.WholePaper:
			Claims(table, results)
		case len(members) == 0:
		default:
			figures(table, members)
		}
	})
}

// InsertTable is [Insert] for one table, whose first row is its header.
func InsertTable(document, name string, rows [][]string) string {
	return replaceTables(document, func(table io.Writer, marked string) {
		if marked == name {
			markdownTable(table, rows[0], rows[1:])
		}
	})
}

// InsertText is [Insert] for a paragraph.
func InsertText(document, name, text string) string {
	return replaceTables(document, func(paragraph io.Writer, marked string) {
		if marked == name {
			fmt.Fprintln(paragraph, strings.TrimSpace(text))
		}
	})
}

// replaceTables leaves a table as it is if write has nothing for its name.
func replaceTables(document string, write func(table io.Writer, name string)) string {
	return tableMarks.ReplaceAllStringFunc(document, func(old string) string {
		name := tableMarks.FindStringSubmatch(old)[1]
		var table strings.Builder
		if write(&table, name); table.Len() == 0 {
			return old
		}
		return fmt.Sprintf("<!-- table %s -->\n%s<!-- end -->", name, &table)
	})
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
