package publish

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/pemi-router/pemi-router/tests/internal/bench"
	"github.com/pemi-router/pemi-router/tests/internal/scenario"
)

// DemoModes are the demo's columns.
var DemoModes = []scenario.Mode{scenario.Lossless, scenario.Unassisted, scenario.Auto}

// Demo prints the demo's results in a newcomer's words.
func Demo(out io.Writer, results *bench.Results, download, video *bench.Result) {
	table := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	row := func(label string, result *bench.Result, metric scenario.Metric) {
		cells := []string{"  " + label}
		for _, mode := range DemoModes {
			cells = append(cells, strings.TrimSuffix(median(result, mode, metric)+" "+metric.Unit(), " packets"))
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	packets := func(result *bench.Result) {
		row("packets lost on the Wi-Fi", result, scenario.Lost)
		row("of those, repaired", result, scenario.Repaired)
		row("needless copies", result, scenario.Needless)
	}
	fmt.Fprintln(table, "\tno loss\t1% loss\t1% loss, pemi-router")
	fmt.Fprintln(table, download.Scenario.Title+"\t\t\t")
	row("speed", download, scenario.Goodput)
	packets(download)
	fmt.Fprintln(table, video.Scenario.Title+"\t\t\t")
	row("delay of a typical frame", video, scenario.DelayP50)
	row("of the slowest 1 in 10", video, scenario.DelayP90)
	row("of the slowest 1 in 100", video, scenario.DelayP99)
	packets(video)
	table.Flush()

	speed := func(mode scenario.Mode) float64 {
		q, _ := download.Quartiles(mode, scenario.Goodput)
		return q.Median
	}
	fmt.Fprintf(out, "\nLosing 1 packet in 100 left the download %.0f%% of its speed. With pemi-router it had %.0f%%",
		100*speed(scenario.Unassisted)/speed(scenario.Lossless), 100*speed(scenario.Auto)/speed(scenario.Lossless))
	if soon, ok := download.Quartiles(scenario.Auto, scenario.RepairDelay); ok {
		fmt.Fprintf(out, ",\nand a lost packet was typically sent again within %.1f ms", soon.Median)
	}
	fmt.Fprintln(out, ".")
	if len(disturbed(results)) > 0 {
		fmt.Fprintln(out, "The machine was too busy for exact figures. Let it idle, and try again.")
	}
}
