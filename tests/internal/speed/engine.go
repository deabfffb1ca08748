package speed

import (
	"context"
	"debug/elf"
	"debug/gosym"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/pemi-router/pemi-router/tests/internal/emulator"
	"github.com/pemi-router/pemi-router/tests/internal/peers"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// measureEngine samples the router's stacks during a download on the paper's link.
func measureEngine(ctx context.Context, o *Options) (figures []Figure, err error) {
	symbols, err := readSymbols(o.Router)
	if err != nil {
		return nil, err
	}
	inEngine := func(pc uint64) bool {
		f := symbols.PCToFunc(pc)
		return f != nil && strings.HasPrefix(f.Name, "github.com/pemi-router/pemi-router/engine")
	}
	for _, profile := range []string{"paper", "auto"} {
		name := "The engine's share of the CPU time, " + profile
		var all, engine int
		var elapsed time.Duration
		for round := range o.Rounds {
			s := setup{config: fmt.Sprintf("profile = %q\n", profile), network: testbed.Options{
				LAN:  &emulator.Link{RTT: 2 * time.Millisecond, Rate: 100e6, Loss: 0.01},
				WAN:  &emulator.Link{RTT: 50 * time.Millisecond, Rate: 10e6},
				Seed: uint64(round + 1),
			}}
			err := o.in(ctx, s, func(r *rig) error {
				stacks, err := sampleStacks(r.router.PID(), func() error {
					got, err := o.download(ctx, r, peers.QUICGo, peers.Work{Download: 5e6, For: 5 * time.Second})
					elapsed += got.Elapsed
					return err
				})
				all += len(stacks)
				engine += len(slices.DeleteFunc(stacks, func(stack []uint64) bool { return !slices.ContainsFunc(stack, inEngine) }))
				return err
			})
			if errors.Is(err, errNoSampling) {
				return []Figure{{Name: name, Note: "skipped: " + err.Error()}}, nil
			} else if err != nil {
				return nil, err
			}
		}
		figure := plain(name, 100*float64(engine)/float64(max(all, 1)), "%", 3)
		figure.Note = fmt.Sprintf("%d of %d samples; the router used %.1f%% of a core", engine, all, 100*float64(all)*samplePeriod.Seconds()/elapsed.Seconds())
		figures = append(figures, figure)
	}
	return figures, nil
}

// measureEngineAwake is the same with no core asleep. A virtual core that sleeps
// loses its caches to other guests, which costs the engine more than the kernel.
func measureEngineAwake(ctx context.Context, o *Options) ([]Figure, error) {
	stop, err := testbed.KeepAwake()
	if err != nil {
		return nil, err
	}
	defer stop()
	figures, err := measureEngine(ctx, o)
	for i := range figures {
		figures[i].Name += ", cores awake"
	}
	return figures, err
}

// readSymbols reads the table that Go keeps even in a stripped binary.
func readSymbols(binary string) (*gosym.Table, error) {
	file, err := elf.Open(binary)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	lines, text := file.Section(".gopclntab"), file.Section(".text")
	if lines == nil || text == nil || file.Type != elf.ET_EXEC {
		return nil, fmt.Errorf("%s is not a Go program at a fixed address; use one from `make build`", binary)
	}
	data, err := lines.Data()
	if err != nil {
		return nil, err
	}
	return gosym.NewTable(nil, gosym.NewLineTable(data, text.Addr))
}
