package bench

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/pemi-router/pemi-router/tests/internal/emulator"
	"github.com/pemi-router/pemi-router/tests/internal/scenario"
)

// Replay is the pair of Mahimahi traces for the scenarios that replay one.
type Replay struct {
	name     string
	down, up emulator.Trace
}

// defaultTrace is Mahimahi's nearest to the paper's, which were taken in a car.
const defaultTrace = "ATT-LTE-driving-2016.down"

// LoadReplay reads a downlink trace, or the default one if path is a directory.
// The uplink follows NAME.up beside NAME.down if there is one, and is otherwise
// left at its fixed rate.
func LoadReplay(path string) (replay Replay, err error) {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		path = filepath.Join(path, defaultTrace)
	}
	stem := strings.TrimSuffix(path, ".down")
	replay.name = filepath.Base(stem)
	if replay.down, err = parseFile(path, emulator.ParseTrace); err != nil {
		return Replay{}, err
	}
	if replay.up, err = parseFile(stem+".up", emulator.ParseTrace); err != nil && !errors.Is(err, os.ErrNotExist) {
		return Replay{}, err
	}
	return replay, nil
}

// traces gives the two directions as the setup wants them.
func (r Replay) traces(setup scenario.Setup) (down, up emulator.Trace) {
	down, up = r.down, r.up
	if setup.Strongest > 0 {
		start := down.Strongest(setup.Strongest)
		down, up = down.From(start), up.From(start)
	}
	return down.Times(max(setup.Faster, 1)), up.Times(max(setup.Faster, 1))
}

// recording returns none for no name.
func (o *Options) recording(name string) (emulator.Recording, error) {
	switch {
	case name == "":
		return nil, nil
	case o.Recordings == "":
		return nil, fmt.Errorf("it needs Hairpin's %s; give its folder with --recordings", name)
	}
	return parseFile(filepath.Join(o.Recordings, name), emulator.ParseRecording)
}

func parseFile[T any](path string, parse func(io.Reader) (T, error)) (parsed T, err error) {
	file, err := os.Open(path)
	if err != nil {
		return parsed, err
	}
	defer file.Close()
	if parsed, err = parse(file); err != nil {
		return parsed, fmt.Errorf("%s: %w", path, err)
	}
	return parsed, nil
}
