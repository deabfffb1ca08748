package datapath

import (
	"errors"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/netstack/packet"
)

// pingsDuring sends a packet each millisecond, and counts the pings that go with them.
func (c connection) pingsDuring(length time.Duration) (pings int) {
	for range length / time.Millisecond {
		c.packets(1)
		c.rig.sleep(time.Millisecond)
	}
	for _, frame := range c.rig.output() {
		if _, ok := packet.ParseEcho(frame.Packet); ok {
			pings++
		}
	}
	return pings
}

func TestASurveyPingsAndWatchesForItsOwnTimeOnly(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		c := r.connect(host(1), 1)
		c.becomeUnneeded()
		survey, err := r.path.Survey()
		if _, second := r.path.Survey(); err != nil || !errors.Is(second, ErrSurveying) {
			r.Fatalf("the first survey: %v; the second: %v", err, second)
		}
		c.wantDiverted(true, "recalled")
		if pings := c.pingsDuring(100 * time.Millisecond); pings < 19 || pings > 20 {
			r.Errorf("%d pings in 100 ms", pings)
		}
		c.pingsDuring(time.Second)
		if pings := c.pingsDuring(time.Second); pings != 4 {
			r.Errorf("%d pings a second for a client that answers none", pings)
		}
		c.wantDiverted(true, "during the survey")
		survey.Close()
		if pings := c.pingsDuring(500 * time.Millisecond); pings != 0 {
			r.Errorf("%d pings afterwards", pings)
		}
		c.wantDiverted(false, "afterwards")
	})
}

func TestARadioFailureRecallsThatClientsFlows(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		failing, other := r.connect(host(1), 1), r.connect(host(2), 1)
		if r.path.InKernel() {
			r.Error("a flow is said to be in the kernel before any has left")
		}
		failing.becomeUnneeded()
		other.becomeUnneeded()
		if !r.path.InKernel() {
			r.Error("no flow is said to be in the kernel")
		}
		r.path.Recall(host(1))
		failing.wantDiverted(true, "its radio failed")
		other.wantDiverted(false, "another's radio failed")
	})
}

func TestAFlowIsNotCalledHelpedWithoutRepairsToShow(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		c := r.connect(host(1), 1)
		for repairs, want := range []string{"copying", "copying", "copying", "helping"} {
			c.script(func(s *script) { s.repaired = uint64(repairs) })
			c.act(do(engine.Suspect, 0)...)
			if got := r.path.Flows()[0]; got.Reason != want || got.Helped != (want == "helping") {
				r.Errorf("with %d repairs: %+v", repairs, got)
			}
		}
	})
}
