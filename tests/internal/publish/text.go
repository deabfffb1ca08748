// Package publish turns results into tables and plots.
package publish

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/pemi-router/pemi-router/tests/internal/bench"
	"github.com/pemi-router/pemi-router/tests/internal/scenario"
)

// truthMetrics tell how the router's copies fared.
var truthMetrics = []scenario.Metric{scenario.Recall, scenario.Precision, scenario.Copies, scenario.NeedlessShare, scenario.AddedAir, scenario.Pings, scenario.RepairDelay, scenario.RouterCPU}

// Text prints each scenario for a terminal, with every seed's figure.
func Text(out io.Writer, results *bench.Results) {
	for _, result := range results.Scenarios {
		if result.Skipped != "" {
			fmt.Fprintf(out, "%s: skipped: %s\n\n", result.Name, result.Skipped)
			continue
		}
		fmt.Fprintf(out, "%s: %s\n", result.Name, title(result))
		modeTable(out, result)
		for _, verdict := range result.Verdicts {
			fmt.Fprintf(out, "  %s  %s: %s (%s)\n", map[bool]string{true: "met   ", false: "MISSED"}[verdict.Met], verdict.Mode, verdict.Target, verdict.Measured)
		}
		fmt.Fprintln(out)
	}
	assessments(out, measured(results, scenario.GroupAssess))
	for _, warning := range warnings(results) {
		fmt.Fprintln(out, warning)
	}
}

func modeTable(out io.Writer, result *bench.Result) {
	metrics := result.Scenario.Metrics()
	metrics = metrics[:min(3, len(metrics))]
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	header := []string{"  mode"}
	for _, metric := range slices.Concat(metrics, truthMetrics) {
		header = append(header, heading(metric))
	}
	fmt.Fprintln(table, strings.Join(append(header, metrics[0].Name()+" by seed"), "\t"))
	for _, mode := range modesOf(result) {
		row := []string{"  " + string(mode)}
		for _, metric := range metrics {
			row = append(row, spread(result, mode, metric))
		}
		for _, metric := range truthMetrics {
			row = append(row, truthCell(result, mode, metric))
		}
		var seeds []string
		for _, sample := range result.Modes[mode].Samples {
			value := "failed"
			if sample.Error == "" {
				value = metrics[0].Format(sample.Metrics[metrics[0]])
			}
			seeds = append(seeds, fmt.Sprintf("%d:%s", sample.Seed, value))
		}
		fmt.Fprintln(table, strings.Join(append(row, strings.Join(seeds, " ")), "\t"))
	}
	table.Flush()
}

// tolerableLoad is the percentage of processor time beyond which figures suffer.
const tolerableLoad = 90

// disturbed names the scenarios in which the machine did not keep up.
func disturbed(results *bench.Results) (names []string) {
	for _, result := range results.Scenarios {
		if slices.ContainsFunc(modesOf(result), func(mode scenario.Mode) bool {
			late, _ := result.Quartiles(mode, scenario.Late)
			busy, _ := result.Quartiles(mode, scenario.Busy)
			return late.Median > bench.TolerableLateness || busy.Median > tolerableLoad
		}) {
			names = append(names, result.Name)
		}
	}
	return names
}

func warnings(results *bench.Results) (lines []string) {
	if names := disturbed(results); len(names) > 0 {
		lines = append(lines, fmt.Sprintf("The machine was too busy for exact figures in: %s. Let it idle, or run fewer jobs.", strings.Join(names, ", ")))
	}
	for _, failure := range results.Failures() {
		lines = append(lines, "Failed: "+failure)
	}
	return lines
}

// modesOf lists the modes that any of the results has.
func modesOf(results ...*bench.Result) []scenario.Mode {
	return slices.DeleteFunc(slices.Clone(scenario.Modes), func(mode scenario.Mode) bool {
		return !slices.ContainsFunc(results, func(r *bench.Result) bool { return r.Modes[mode] != nil })
	})
}

func title(result *bench.Result) string {
	if result.Trace != "" {
		return result.Scenario.Title + " on " + result.Trace
	}
	return result.Scenario.Title
}

func heading(metric scenario.Metric) string { return metric.Name() + ", " + metric.Unit() }

const absent = "–"

// spread shows a median and its quartiles.
func spread(result *bench.Result, mode scenario.Mode, metric scenario.Metric) string {
	q, ok := result.Quartiles(mode, metric)
	if !ok {
		return absent
	}
	return fmt.Sprintf("%s (%s–%s)", metric.Format(q.Median), metric.Format(q.Lower), metric.Format(q.Upper))
}

func median(result *bench.Result, mode scenario.Mode, metric scenario.Metric) string {
	q, ok := result.Quartiles(mode, metric)
	if !ok {
		return absent
	}
	return metric.Format(q.Median)
}

func truthCell(result *bench.Result, mode scenario.Mode, metric scenario.Metric) string {
	if !makesCopies(mode) {
		return absent
	}
	return median(result, mode, metric)
}

func makesCopies(mode scenario.Mode) bool { return mode == scenario.Paper || mode == scenario.Auto }
