package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/pemi-router/pemi-router/tests/internal/publish"
	"github.com/pemi-router/pemi-router/tests/internal/speed"
)

// SpeedOptions are the arguments of `pemi-lab bench speed`.
type SpeedOptions struct {
	// Measures are some of [SpeedMeasures]; none means all.
	Measures []string
	Rounds   int
	// Router and JSON are paths, and may be empty.
	Router, JSON string
	// Into lists the Markdown files whose table "speed" is rewritten.
	Into []string
}

const maxRounds = 100

// SpeedMeasures lists the names that [Speed] takes.
func SpeedMeasures() []string { return speed.Names() }

// Speed measures what the router costs and prints the figures, also those so
// far after an error. A missed target is no error.
func Speed(ctx context.Context, typed SpeedOptions, out io.Writer) (err error) {
	if typed.Rounds < 1 || typed.Rounds > maxRounds {
		return fmt.Errorf("--rounds is %d, want 1 to %d", typed.Rounds, maxRounds)
	}
	options := speed.Options{Rounds: typed.Rounds, Progress: func(name string) { fmt.Fprintln(os.Stderr, "measuring", name) }}
	if options.Measures, err = speed.Select(typed.Measures); err != nil {
		return err
	}
	if options.Router, err = findRouter(typed.Router); err != nil {
		return err
	}
	if options.Programs.Lab, err = os.Executable(); err != nil {
		return err
	}
	if err := checkHost(); err != nil {
		return err
	}
	if err := (BenchOptions{JSON: typed.JSON, Into: typed.Into}).prepareOutputs(); err != nil {
		return err
	}
	figures, err := speed.Run(ctx, options)
	for i := 0; err == nil && i < len(typed.Into); i++ {
		err = rewrite(typed.Into[i], func(text string) string { return publish.InsertTable(text, speedTable, speed.Table(figures)) })
	}
	return errors.Join(err, speed.Print(out, figures), writeJSON(typed.JSON, map[string]any{"figures": figures}))
}
