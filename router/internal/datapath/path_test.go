package datapath

import (
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/netstack/tunnel"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

func (r *rig) reconfigure() {
	if err := r.path.Reconfigure(r.opts); err != nil {
		r.Fatal(err)
	}
}

func TestCloseForwardsWhatIsHeldOrUnderWay(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		c := r.connect(host(1), 1)
		c.script(func(s *script) { s.hold = holdAll })
		held := c.replies(2)
		go r.path.Close()
		r.sleep(drainTime / 2)
		c.wantDiverted(false, "closing")
		late := c.replies(1)
		<-r.path.Done()
		r.wantPayloads("closed", append(held, late...)...)
		if _, open := <-r.path.Tap(0, 1).Events(); open || r.path.Alive() || len(r.path.Flows()) != 0 || r.path.Reconfigure(r.opts) == nil {
			r.Error("a closed path still acts as if it ran")
		}
	})
}

func TestDeviceFaults(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		c, fault := r.connect(host(1), 1), errors.New("fault")
		r.kernel.with(func() { r.kernel.writeErr = fault })
		c.packets(2)
		r.wantCount(report.WriteError, 2)
		r.kernel.with(func() { r.kernel.readErr = fault })
		<-r.path.Done()
		c.wantDiverted(false, "the loop has stopped")
		if err := r.path.Close(); !errors.Is(err, fault) {
			r.Errorf("Close() = %v, want the read error", err)
		}
	})
}

func TestReconfigure(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		left, excepted := r.connect(host(1), 1), r.connect(host(2), 1)
		left.script(func(s *script) { s.hold = holdAll })
		held := left.replies(1)
		paper := r.opts.Engine
		paper.Profile = engine.Paper
		r.opts.Overrides = []Override{
			{Prefix: netip.PrefixFrom(host(2), 32), Engine: paper},
			{Prefix: netip.MustParsePrefix("10.1.0.0/24"), Exclude: true},
			{Prefix: netip.MustParsePrefix("10.2.0.0/24"), Exclude: true},
		}
		r.reconfigure()
		r.wantPayloads("an excluded client's replies", held...)
		r.wantPayloads("and its packets", left.packets(reviewEvery)...)
		left.wantDiverted(false, "excluded")
		excepted.wantHelped("the longer prefix wins")
		if flows := r.path.Flows(); len(flows) != 1 || flows[0].Profile != "paper" {
			r.Errorf("flows: %+v", flows)
		}
		if got := r.opts.steering().Exclude; !slices.Equal(got, []netip.Prefix{r.opts.Overrides[2].Prefix}) {
			r.Errorf("steering excludes %v, want only the subnet without an exception", got)
		}

		r.opts.Overrides, r.opts.Limits.Flows = []Override{{Prefix: netip.PrefixFrom(host(2), 32), Exclude: true}}, 0
		if r.path.Reconfigure(r.opts) == nil {
			r.Error("a limit of zero was accepted")
		}
		excepted.wantHelped("a refused change")
	})
}

func TestLoweredLimitTakesEffect(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		const n = 3*snapshotChunk + 1
		for port := range n {
			r.connect(host(1), port)
		}
		if flows := r.path.Flows(); len(flows) != n || flows[n-1].ID != n {
			r.Fatalf("listed %d flows, want %d in order", len(flows), n)
		}
		r.opts.Limits.Flows = 10
		r.reconfigure()
		r.sleep(time.Second)
		if got := r.path.Status().Flows; got != 10 {
			r.Errorf("%d flows, want 10", got)
		}
	})
}

func TestTapFollowsOneFlowAndNeverBlocks(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		c, other := r.connect(host(1), 1), r.connect(host(1), 2)
		c.becomeUnneeded()
		tap := r.path.Tap(r.path.Flows()[0].ID, 2)
		other.packets(1)
		sent := c.packets(1)[0]
		c.act(do(engine.Resend, reviewEvery-1)...)
		c.packets(2 * reviewEvery)
		c.wantDiverted(true, "tapped")
		tap.Close()
		seen, action := <-tap.Events(), <-tap.Events()
		if seen.Client != c.ends.Client || seen.Head != [8]byte(sent) || seen.Tail != [8]byte(sent[1192:]) || !seen.Decision.Keep {
			r.Errorf("first event: %+v", seen)
		}
		if _, open := <-tap.Events(); open || action.Type != ActionTaken || tap.Dropped() != 2*reviewEvery {
			r.Errorf("second event: %+v; %d dropped", action, tap.Dropped())
		}
	})
}

func TestAStopForwardsAllThatIsQueued(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		c := r.connect(host(1), 1)
		r.kernel.with(func() {
			r.kernel.readTime = time.Millisecond
			for range tunnel.QueueLength {
				r.kernel.queue = append(r.kernel.queue, c.down(c.server.Short(1200)))
			}
		})
		if err := r.path.Close(); err != nil || len(r.output()) != tunnel.QueueLength {
			r.Errorf("%d frames are left, with the error %v", len(r.kernel.queue), err)
		}
	})
}
