package steer

import (
	"slices"
	"testing"
)

// The verifier skips what the constants rule out, so each setting is another program to it.
// Nothing is attached.
func TestTheKernelTakesEveryVariant(t *testing.T) {
	routes, _, err := readIdleHost()
	if err != nil {
		t.Skip(err)
	}
	routes.Close()
	var p programs
	defer p.close()
	if err := p.open(1); err != nil {
		t.Fatal(err)
	}
	for bits := range 8 {
		if _, err := p.forEdge(constants{lan: 1, ethernet: bits&1 != 0, probeWAN: bits&2 != 0, sampleTCP: bits&4 != 0}); err != nil {
			t.Errorf("%+v", err)
		}
	}
}

func TestOurFilterGetsAheadOfTheHostsWithoutTakingAPriorityInUse(t *testing.T) {
	for want, others := range map[uint16][]uint16{9: {49152, 10}, 4: {5, 20}, 1: {2}, 11: {1, 9, 10}} {
		if got := priorityBeside(slices.Clone(others)); got != want {
			t.Errorf("beside %v we take %d, want %d", others, got, want)
		}
	}
}
