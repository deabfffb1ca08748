package paper

import (
	"slices"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
	"github.com/pemi-router/pemi-router/engine/internal/outbox"
	"github.com/pemi-router/pemi-router/engine/internal/path"
)

func connected() *Flow {
	p := path.New(&path.Config{})
	p.RTT[event.LAN].Add(0, 2*ms)
	p.RTT[event.WAN].Add(0, 50*ms)
	c := &Client{Config: Config{TimeThreshold: 9.0 / 8, PacketThreshold: 3, MaxHold: 100 * ms}}
	return c.NewFlow(&p, &outbox.Outbox{})
}

func TestCopiesStopFirstAndThenTheBrakeDoubles(t *testing.T) {
	f := connected()
	f.rate.forwarded, f.rate.total = 1e6, 1e6
	for _, want := range []int{0, 1, 2, 3, 4, 5, 6, 6} {
		if f.controlRate(); !f.overRate || f.brake.level != want {
			t.Fatalf("over the rate: %v, at level %d; want level %d", f.overRate, f.brake.level, want)
		}
	}
}

func TestBrakeDelaysAndReordersWithDoubling(t *testing.T) {
	for level, want := range map[int]struct {
		delay time.Duration
		order []event.PacketID
	}{
		1: {6500 * us, []event.PacketID{3, 2, 1, 0, 5, 4}},
		2: {13 * ms, []event.PacketID{5, 4, 3, 2, 1, 0}},
	} {
		f := connected()
		f.brake.level = level
		for i := range time.Duration(6) {
			f.Reply(i*ms, event.Packet{})
		}
		due := f.Deadline()
		f.Tick(due)
		var order []event.PacketID
		for _, a := range f.out.Actions {
			order = append(order, a.ID)
		}
		if due != want.delay || !slices.Equal(order, want.order) {
			t.Errorf("level %d: released %v after %v, want %v", level, order, due, want)
		}
	}
}
