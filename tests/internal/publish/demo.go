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
func Demo(out io.Writer, results *bench.Results, home, download, video *bench.Result) {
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
	heading := func(link string, result *bench.Result) {
		fmt.Fprintf(table, "%s, %s\tno loss\t%[3]g%% loss\t%[3]g%% loss, pemi-router\n", link, result.Scenario.Title, 100*result.Scenario.LAN.Loss)
	}
	heading("Home line", home)
	row("speed", home, scenario.Goodput)
	packets(home)
	heading("Paper's link", download)
	row("speed", download, scenario.Goodput)
	packets(download)
	heading("Paper's link", video)
	row("delay of a typical frame", video, scenario.DelayP50)
	row("of the slowest 1 in 10", video, scenario.DelayP90)
	row("of the slowest 1 in 100", video, scenario.DelayP99)
	packets(video)
	table.Flush()

	fmt.Fprintln(out)
	sumUp(out, "On the home line", home)
	sumUp(out, "On the paper's link", download)
	if len(disturbed(results)) > 0 {
		fmt.Fprintln(out, "The machine was too busy for exact figures. Let it idle, and try again.")
	}
}

func sumUp(out io.Writer, link string, download *bench.Result) {
	share := func(mode scenario.Mode) float64 {
		got, _ := download.Quartiles(mode, scenario.Goodput)
		lossless, _ := download.Quartiles(scenario.Lossless, scenario.Goodput)
		return 100 * got.Median / lossless.Median
	}
	fmt.Fprintf(out, "%s, losing 1 packet in %.0f left the download %.0f%% of its speed. With pemi-router it had %.0f%%.\n",
		link, 1/download.Scenario.LAN.Loss, share(scenario.Unassisted), share(scenario.Auto))
}
