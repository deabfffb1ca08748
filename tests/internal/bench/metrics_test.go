package bench

import (
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/tests/internal/emulator"
	"github.com/pemi-router/pemi-router/tests/internal/peers"
	"github.com/pemi-router/pemi-router/tests/internal/scenario"
)

// story has five packets of which three are lost: one is repaired, one's copy is
// lost too, and one is missed. Two more copies are needless.
func story() []emulator.Record {
	records := []emulator.Record{
		{Fate: emulator.Lost}, {Fate: emulator.Lost}, {Fate: emulator.Lost}, {}, {},
		{Copy: true, Original: 0, Needed: true},
		{Copy: true, Original: 1, Needed: true, Fate: emulator.Lost},
		{Copy: true, Original: 3}, {Copy: true, Original: 4},
		{Client: 1, Fate: emulator.Lost},
		{Direction: emulator.Up, Fate: emulator.Lost},
		{Hop: emulator.WAN, Fate: emulator.QueueDrop},
		{Hop: emulator.WAN},
	}
	for i := range records {
		at := time.Duration(i) * time.Millisecond
		records[i].Protocol, records[i].Data, records[i].Sent, records[i].Arrived = emulator.UDP, true, at, at
	}
	return records
}

func TestRepairsAreScoredByTheTruth(t *testing.T) {
	got := Metrics{}
	got.addRepairs(story(), 0, false, 1)
	want := Metrics{
		scenario.Lost: 3, scenario.Repaired: 1, scenario.Needless: 2, scenario.RepairDelay: 5,
		scenario.Recall: 200.0 / 3, scenario.Precision: 50, scenario.Copies: 80, scenario.NeedlessShare: 40,
	}
	if !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestTheTruthLogNumbersACopyAsItsOriginal(t *testing.T) {
	lines := strings.Split(strings.TrimSpace(string(truthLog(story()))), "\n")[2:]
	if len(lines) != len(story())-1 {
		t.Fatalf("%d lines, want all but the packet that the uplink delivered", len(lines))
	}
	want := []string{"6.000", "lan", "down", "udp", "0:0", "2", "0", strings.Repeat("0", 32), "lost", "needed", "0.000"}
	if got := strings.Fields(lines[6]); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestWorkMetrics(t *testing.T) {
	outcome := peers.Outcome{Bytes: 5e6, Elapsed: 4 * time.Second}
	for n := range 101 {
		outcome.FrameDelays = append(outcome.FrameDelays, time.Duration(n)*time.Second)
	}
	got := Metrics{}
	got.addWork([]peers.Outcome{outcome})
	if got[scenario.Goodput] != 10 || got[scenario.DelayP50] != 50e3 || got[scenario.DelayP90] != 90e3 {
		t.Errorf("got %v", got)
	}
	if jitter := got[scenario.JitterP99]; jitter < 990 || jitter > 1000 {
		t.Errorf("jitter = %v ms, want it to near the step of 1000", jitter)
	}
}

func TestCostsCountBytesPingsAndHiddenDrops(t *testing.T) {
	records := []emulator.Record{
		{Size: 900, Fate: emulator.QueueDrop}, {Size: 100}, {Size: 900, Copy: true, Needed: true, Air: time.Second / 4},
		{Protocol: emulator.ICMP}, {Size: 900, Client: 1},
	}
	for i := range records {
		records[i].Sent = time.Second + time.Duration(i)*time.Second/3
		if i != 3 {
			records[i].Protocol = emulator.UDP
		}
	}
	got := Metrics{}
	got.addCosts(records, 0, 1)
	want := Metrics{scenario.CopiedBytes: 90, scenario.Pings: 50, scenario.PingRate: 1, scenario.Hidden: 1, scenario.HiddenShare: 100, scenario.AddedAir: 25}
	if !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
