package datapath

import (
	"slices"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/netstack/tunnel"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

func (c connection) becomeUnneeded() {
	c.script(func(s *script) { s.unneeded = true })
	c.packets(reviewEvery)
}

func TestUnneededFlowLeavesForLongerAndLonger(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		c := r.connect(host(1), 1)
		for _, seconds := range []time.Duration{1, 2, 4, 8, 8} {
			c.becomeUnneeded()
			if status := r.path.Status(); status.FlowsInKernel != 1 || status.BufferedBytes != 0 {
				r.Fatalf("%d flows in the kernel and %d bytes buffered, want 1 and 0", status.FlowsInKernel, status.BufferedBytes)
			}
			r.sleep(seconds*time.Second - time.Millisecond)
			c.wantDiverted(false, "while away")
			r.sleep(time.Millisecond)
			c.wantDiverted(true, "when its time is up")
		}
		c.script(func(s *script) { s.unneeded = false })
		c.packets(2 * reviewEvery)
		c.wantHelped("needed again")
	})
}

func TestHandOverWaitsForTheQueueAndReleasesReplies(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		c := r.connect(host(1), 1)
		c.script(func(s *script) { s.hold, s.unneeded = holdAll, true })
		held := c.replies(1)
		var payloads [][]byte
		var frames []tunnel.Frame
		for i := range 100 {
			payloads = append(payloads, c.server.Short(1200))
			frames = append(frames, c.down(payloads[i]))
		}
		r.inject(frames...)
		c.wantDiverted(false, "unneeded")
		r.wantPayloads("nothing is lost", append(payloads, held...)...)
		if r.kernel.overtaken != 0 {
			r.Errorf("%d frames were still queued at the hand-over", r.kernel.overtaken)
		}
	})
}

func TestLossOnOneFlowRecallsOnlyThatClientsOthers(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		lossy, sibling, stranger := r.connect(host(1), 1), r.connect(host(1), 2), r.connect(host(2), 1)
		sibling.becomeUnneeded()
		stranger.becomeUnneeded()
		lossy.act(do(engine.Repaired, 0)...)
		sibling.wantHelped("same client")
		stranger.wantDiverted(false, "another client")
	})
}

func TestFastFlowLeavesOnlyIfTheLoopIsItsLimitAndNothingIsLost(t *testing.T) {
	const gap = 100 * time.Microsecond
	for name, c := range map[string]struct {
		work, rtt       time.Duration
		repaired, stays bool
	}{
		"a busy loop":                            {work: gap * 3 / 4},
		"a loop with room":                       {work: gap / 4, stays: true},
		"some work, on a long path":              {work: gap * 2 / 5, rtt: 10 * time.Millisecond, stays: true},
		"some work, on a short path":             {work: gap * 2 / 5, rtt: time.Millisecond},
		"little work, on a short path":           {work: gap / 8, rtt: time.Millisecond, stays: true},
		"a busy loop, and loss":                  {work: gap * 3 / 4, repaired: true, stays: true},
		"loss, on a long path":                   {work: gap * 3 / 4, rtt: 10 * time.Millisecond, repaired: true, stays: true},
		"loss that is too rare for a short path": {work: gap * 3 / 4, rtt: time.Millisecond, repaired: true},
	} {
		inRig(t, nil, func(r *rig) {
			flow := r.connect(host(1), 1)
			flow.script(func(s *script) { s.rtt = [2]time.Duration{c.rtt, c.rtt} })
			if c.repaired {
				flow.act(do(engine.Repaired, 0)...)
			}
			r.kernel.with(func() { r.kernel.readTime = c.work })
			for range fastWindow {
				flow.packets(1)
				r.sleep(gap)
			}
			flow.wantDiverted(c.stays, name)
		})
	}
}

func TestOtherUDPLeavesAndIsJudgedAfresh(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		c := connection{tupleOf(host(1), 1), r}
		for range reviewEvery {
			c.wantDiverted(true, "a few datagrams")
			r.inject(c.up(make([]byte, 100)))
		}
		c.wantDiverted(false, "a stream")
		r.wantCount(report.NotQUIC, reviewEvery)
		r.sleep(minAway)
		for range 6 {
			c.packets(1)
			c.replies(1)
		}
		c.wantHelped("QUIC began while it was away")
	})
}

func TestBypassCanBeSwitchedOff(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		c := r.connect(host(1), 1)
		c.becomeUnneeded()
		r.opts.Bypass = false
		r.reconfigure()
		c.packets(fastWindow)
		c.wantHelped("bypass is off")
	})
}

func TestOverloadShedsNoMoreThanItMust(t *testing.T) {
	for name, c := range map[string]struct {
		tuple                       func(i int) tuple
		siblingStays, strangerStays bool
	}{
		"one flow":   {func(int) tuple { return tupleOf(host(1), 9) }, true, true},
		"one client": {func(i int) tuple { return tupleOf(host(1), 9+i) }, false, true},
		"everybody":  {func(i int) tuple { return tupleOf(host(9+i%100), 9) }, false, false},
	} {
		inRig(t, nil, func(r *rig) {
			sibling, stranger := r.connect(host(1), 1), r.connect(host(2), 1)
			var flood []tunnel.Frame
			for i := range 3 * backlogFrames {
				flood = append(flood, c.tuple(i).up([]byte("flood")))
			}
			r.inject(flood...)
			if got := len(r.output()); got != len(flood) {
				r.Errorf("%s: forwarded %d of %d", name, got, len(flood))
			}
			if name != "one flow" { // which may leave first for not being QUIC
				r.wantCount(report.Overload, 1)
			}
			connection{c.tuple(0), r}.wantDiverted(false, name)
			sibling.wantDiverted(c.siblingStays, name)
			stranger.wantDiverted(c.strangerStays, name)
			r.sleep(2 * minAway)
			sibling.wantHelped(name + ", afterwards")
		})
	}
}

func (r *rig) freeze(d time.Duration) {
	r.kernel.with(func() { r.kernel.oversleep = d })
	r.inject()
}

func TestFreezeSendsNoStaleCopies(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		c := r.connect(host(1), 1)
		c.packets(3)
		r.output()
		c.script(func(s *script) { s.hold = holdAll })
		held := c.replies(1)
		c.after(time.Millisecond, do(engine.Resend, 0, 1, 2)...)
		r.sleep(0)
		r.freeze(5 * time.Second)
		r.sleep(2 * time.Second)
		if r.path.Alive() {
			r.Error("a frozen loop passes for alive")
		}
		c.wantDiverted(false, "the lease has run out")
		r.sleep(3 * time.Second)
		r.wantPayloads("on waking", held...)
		r.wantCount(report.Freeze, 1)
		c.wantHelped("afterwards")
	})
}

func TestStarvedLoopLeavesTrafficToTheKernel(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		c := r.connect(host(1), 1)
		for range starvedStalls {
			c.wantDiverted(true, "a stall or two")
			c.after(time.Millisecond)
			r.sleep(0)
			r.freeze(2 * stallTime)
			r.sleep(2 * stallTime)
		}
		c.wantDiverted(false, "starved")
		if !r.path.Alive() || !slices.ContainsFunc(r.path.Flows(), func(f report.Flow) bool { return f.Reason == "overload" }) {
			r.Errorf("want a live loop and the reason overload, got %+v", r.path.Flows())
		}
	})
}

func TestLongStreamOfOtherUDPIsOnlyForwarded(t *testing.T) {
	for _, bypass := range []bool{false, true} {
		inRig(t, func(o *Options) { o.Bypass = bypass }, func(r *rig) {
			burst := tupleOf(host(1), 1).down(slices.Repeat([][]byte{make([]byte, 100)}, 64)...)
			r.inject(slices.Repeat([]tunnel.Frame{burst}, 2*fastWindow/64)...)
			if got := len(r.payloads()); got != 2*fastWindow {
				r.Errorf("forwarded %d datagrams of %d", got, 2*fastWindow)
			}
		})
	}
}
