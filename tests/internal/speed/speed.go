// Package speed measures what the real router costs: goodput, delay, CPU and
// memory, each beside the kernel forwarding alone. docs/performance.md has the method.
package speed

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/pemi-router/pemi-router/tests/internal/peers"
)

// Options say what to measure, and with which programs.
type Options struct {
	Router   string
	Programs peers.Programs
	Measures []Measure
	// Rounds is how often a timed measure is repeated. The median counts.
	Rounds int
	// Progress is told of each measure as it starts.
	Progress func(name string)
}

// Measure is a named group of figures.
type Measure struct {
	Name string
	take func(context.Context, *Options) ([]Figure, error)
}

var measures = []Measure{
	{"quic", measureQUIC("default settings", byDefault, new(0.9))},
	{"quic-watched", measureQUIC("every packet through the engine", allWatched, new(0.62))},
	{"quic-no-offload", measureQUIC("every packet, offload off", noOffload, nil)},
	{"tcp", measureTCP},
	{"udp", measureUDP},
	{"delay", measureDelay},
	{"flows", measureFlows},
	{"idle", measureIdle},
	{"memory", measureMemory},
	{"crowd", measureCrowd},
}

// Published names the measures of docs/performance.md.
var Published = []string{"tcp", "udp", "quic-watched", "crowd", "memory", "idle"}

// Names lists the measures.
func Names() (names []string) {
	for _, m := range measures {
		names = append(names, m.Name)
	}
	return names
}

// Select returns the named measures, or all if none is named.
func Select(names []string) (selected []Measure, err error) {
	if len(names) == 0 {
		return measures, nil
	}
	for _, name := range names {
		i := slices.Index(Names(), name)
		if i < 0 {
			return nil, fmt.Errorf("no measure is named %q; want some of %s", name, strings.Join(Names(), ", "))
		}
		selected = append(selected, measures[i])
	}
	return selected, nil
}

// Figure is one result.
type Figure struct {
	Name string `json:"name"`
	// Kernel and Router are measured without and with the router, in Unit.
	// Kernel is zero where the kernel alone has nothing to compare.
	Kernel float64 `json:"kernel,omitempty"`
	Router float64 `json:"router"`
	Unit   string  `json:"unit"`
	// Result is derived from them as ResultIs says, and is held to the target.
	Result   float64  `json:"result"`
	ResultIs string   `json:"result_is"`
	AtLeast  *float64 `json:"at_least,omitempty"`
	AtMost   *float64 `json:"at_most,omitempty"`
	Note     string   `json:"note,omitempty"`
}

// plain is a figure that is its own result.
func plain(name string, value float64, unit string, atMost float64) Figure {
	return Figure{Name: name, Router: value, Unit: unit, Result: value, ResultIs: unit, AtMost: &atMost}
}

const ofTheKernels = "of the kernel's"

// share compares goodputs that were taken in pairs.
func share(name string, kernel, router []float64, atLeast *float64) Figure {
	ratios := make([]float64, len(kernel))
	for i := range ratios {
		ratios[i] = router[i] / kernel[i]
	}
	return Figure{
		Name: name, Kernel: median(kernel), Router: median(router), Unit: "Mbit/s",
		Result: median(ratios), ResultIs: ofTheKernels, AtLeast: atLeast,
		Note: fmt.Sprintf("rounds from %.2f to %.2f", slices.Min(ratios), slices.Max(ratios)),
	}
}

func (f *Figure) target() string {
	verdict := map[bool]string{true: "met", false: "MISSED"}
	switch {
	case f.AtLeast != nil:
		return fmt.Sprintf("≥ %g %s", *f.AtLeast, verdict[f.Result >= *f.AtLeast])
	case f.AtMost != nil:
		return fmt.Sprintf("≤ %g %s", *f.AtMost, verdict[f.Result <= *f.AtMost])
	}
	return "-"
}

// Run takes the measures one after another. After an error it returns the
// figures so far.
func Run(ctx context.Context, o Options) (figures []Figure, err error) {
	for _, m := range o.Measures {
		o.Progress(m.Name)
		taken, err := m.take(ctx, &o)
		if err != nil {
			return figures, fmt.Errorf("%s: %w", m.Name, err)
		}
		figures = append(figures, taken...)
	}
	return figures, nil
}

// Table has a header, and a short row for each figure.
func Table(figures []Figure) [][]string {
	rows := [][]string{{"Measure", "Result", "Target"}}
	for _, f := range figures {
		result := quantity(f.Result, f.ResultIs)
		if f.ResultIs == ofTheKernels {
			result += " " + quantity(f.Kernel, f.Unit)
		}
		rows = append(rows, []string{f.Name, result, f.target()})
	}
	return rows
}

// Print writes the figures as a table.
func Print(out io.Writer, figures []Figure) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "MEASURE\tKERNEL\tROUTER\tRESULT\tTARGET\tNOTE")
	for _, f := range figures {
		kernel := "-"
		if f.Kernel > 0 {
			kernel = quantity(f.Kernel, f.Unit)
		}
		fmt.Fprintln(table, strings.Join([]string{f.Name, kernel, quantity(f.Router, f.Unit), quantity(f.Result, f.ResultIs), f.target(), f.Note}, "\t"))
	}
	return table.Flush()
}

func quantity(value float64, unit string) string {
	if value >= 100 {
		return fmt.Sprintf("%.0f %s", value, unit)
	}
	if unit == ofTheKernels {
		return fmt.Sprintf("%.2f %s", value, unit)
	}
	return fmt.Sprintf("%.3g %s", value, unit)
}

func median(values []float64) float64 { return quantile(values, 0.5) }

// quantile interpolates between the two nearest values.
func quantile(values []float64, q float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	position := q * float64(len(sorted)-1)
	below := int(position)
	above := min(below+1, len(sorted)-1)
	return sorted[below] + (position-float64(below))*(sorted[above]-sorted[below])
}
