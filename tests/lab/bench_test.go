package lab

import (
	"io"
	"slices"
	"strings"
	"testing"
)

func TestParseSeeds(t *testing.T) {
	if seeds, err := parseSeeds("9, 1-3,2"); err != nil || !slices.Equal(seeds, []uint64{1, 2, 3, 9}) {
		t.Errorf("got %v, %v", seeds, err)
	}
}

func TestBenchNamesABadArgument(t *testing.T) {
	for want, spoil := range map[string]func(*BenchOptions){
		`"5-1"`:       func(o *BenchOptions) { o.Seeds = "5-1" },
		"more than":   func(o *BenchOptions) { o.Seeds = "1-4000000000" },
		`"atuo"`:      func(o *BenchOptions) { o.Modes = "paper,atuo" },
		"--jobs":      func(o *BenchOptions) { o.Jobs = 0 },
		`"quicgo"`:    func(o *BenchOptions) { o.Scenarios = []string{"quicgo"} },
		"absent.down": func(o *BenchOptions) { o.Trace = "absent.down" },
		"line 1":      func(o *BenchOptions) { o.Trace = "bench_test.go" },
	} {
		options := BenchOptions{Scenarios: []string{"replay"}, Seeds: "1", Modes: "auto", Jobs: 1}
		spoil(&options)
		if err := Bench(t.Context(), options, io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %s", err, want)
		}
	}
}

func FuzzSeeds(f *testing.F) {
	f.Add("1-5,9")
	f.Add("0-4294967295")
	f.Fuzz(func(t *testing.T, list string) {
		if seeds, err := parseSeeds(list); err == nil && (len(seeds) == 0 || len(seeds) > maxSeeds) {
			t.Errorf("%q gave %d seeds", list, len(seeds))
		}
	})
}
