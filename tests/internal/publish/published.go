package publish

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/pemi-router/pemi-router/tests/internal/bench"
	"github.com/pemi-router/pemi-router/tests/internal/scenario"
)

// published prints a table of docs/performance.md, or nothing if none of its rows has figures.
func published(out io.Writer, table scenario.Table, results *bench.Results) {
	var members []*bench.Result
	for _, row := range table.Rows {
		result := results.Find(row.Scenario)
		if result == nil {
			result = &bench.Result{}
		}
		members = append(members, result)
	}
	modes := modesOf(members...)
	if len(modes) == 0 {
		return
	}
	header, cells := []string{"Case", "Measured (target)"}, func(r *bench.Result) []string { return []string{verdicts(r.Verdicts)} }
	if table.OfGains {
		header, cells = gainColumns(slices.Contains(modes, scenario.Split))
	}
	var rows [][]string
	for i, result := range members {
		rows = append(rows, append([]string{table.Rows[i].Label}, cells(result)...))
	}
	markdownTable(out, header, rows)
}

func gainColumns(withSplit bool) (header []string, cells func(*bench.Result) []string) {
	header = []string{"Case", "Lossless, Mbit/s", "Unassisted", "pemi-router", "Target", "Copies", "Air"}
	if withSplit {
		header = append(header[:5], "Needless", "`split`")
	}
	return header, func(r *bench.Result) []string {
		helped, target := boldIfMissed(r, scenario.Goodput, shareOfLossless(r, scenario.Auto)), absent
		if len(r.Scenario.Targets) > 0 {
			target = fmt.Sprintf("%.0f%%", 100*r.Scenario.Targets[0].Times)
		}
		row := []string{median(r, scenario.Lossless, scenario.Goodput), shareOfLossless(r, scenario.Unassisted), helped, target}
		if withSplit {
			return append(row, boldIfMissed(r, scenario.NeedlessShare, percent(r, scenario.NeedlessShare)), shareOfLossless(r, scenario.Split))
		}
		return append(row, percent(r, scenario.Copies), percent(r, scenario.AddedAir))
	}
}

func boldIfMissed(result *bench.Result, metric scenario.Metric, cell string) string {
	if slices.ContainsFunc(result.Verdicts, func(v scenario.Verdict) bool { return v.Metric == metric && !v.Met }) {
		return "**" + cell + "**"
	}
	return cell
}

func shareOfLossless(result *bench.Result, mode scenario.Mode) string {
	got, ok := result.Quartiles(mode, scenario.Goodput)
	lossless, _ := result.Quartiles(scenario.Lossless, scenario.Goodput)
	if !ok || lossless.Median == 0 {
		return absent
	}
	return fmt.Sprintf("%.0f%%", 100*got.Median/lossless.Median)
}

// percent shows one of auto's metrics.
func percent(result *bench.Result, metric scenario.Metric) string {
	if cell := median(result, scenario.Auto, metric); cell != absent {
		return cell + "%"
	}
	return absent
}

func verdicts(all []scenario.Verdict) string {
	var cells []string
	for _, v := range all {
		if !v.Met {
			v.Measured = "**" + v.Measured + "**"
		}
		cells = append(cells, fmt.Sprintf("%s (%s)", v.Measured, v.Target))
	}
	if cells == nil {
		return absent
	}
	return strings.Join(cells, "; ")
}

// Conditions tells what a reader of the published tables should know of their runs.
func Conditions(results *bench.Results) string {
	var notes, skipped []string
	if names := disturbed(results); len(names) > 0 {
		notes = append(notes, fmt.Sprintf("In %d of %d cases the machine was too busy for exact figures.", len(names), len(results.Scenarios)))
	}
	if failures := results.Failures(); len(failures) > 0 {
		notes = append(notes, fmt.Sprintf("Runs that failed and are left out: %d.", len(failures)))
	}
	for _, result := range results.Scenarios {
		if result.Skipped != "" {
			skipped = append(skipped, "`"+result.Name+"`")
		}
	}
	if skipped != nil {
		notes = append(notes, "Skipped: "+strings.Join(skipped, ", ")+".")
	}
	return strings.Join(notes, " ")
}
