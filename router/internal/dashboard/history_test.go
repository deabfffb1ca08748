package dashboard

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/router/internal/report"
)

func TestChartsShowRatesOverABoundedPast(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		router, h := attachedRouter(), &history{}
		router.clients = []report.Client{{RTTMs: 2}, {RTTMs: 4}, {RTTMs: 90, IdleSeconds: 60}, {}}
		for range 100 {
			h.sampleIfStale(router)
			time.Sleep(idleInterval)
			c := &router.status.Counters
			c.PacketsDown, c.BytesDown, c.SuspectedLost, c.Copies = c.PacketsDown+10_000, c.BytesDown+12_500_000, c.SuspectedLost+100, c.Copies+200
		}
		points := h.state(router).Points
		if p := points[len(points)-1]; len(points) != 30 || p.Ago != 0 || p.DownMbit != 10 || p.Copies != 20 || *p.Loss != 1 || *p.RTTMs != 3 {
			t.Errorf("%d points, the last %+v", len(points), p)
		}
		time.Sleep(time.Second)
		if points = h.state(router).Points; points[len(points)-1].Loss != nil {
			t.Error("a second without packets has a loss rate")
		}
	})
}

func TestManyBrowsersCostNoMoreThanOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		router, h := attachedRouter(), &history{}
		router.flows = make([]report.Flow, 5000)
		router.flows[4000] = report.Flow{ID: 1, Traffic: report.Traffic{BytesDown: 10}}
		router.flows[4001] = report.Flow{ID: 2, Traffic: report.Traffic{BytesDown: 99}, IdleSeconds: 60}
		for range 50 {
			if flows := h.state(router).Flows; len(flows) != maxFlows || flows[0].ID != 1 || router.asked.Load() != 1 {
				t.Fatalf("%d flows led by %d, from %d questions", len(flows), flows[0].ID, router.asked.Load())
			}
		}
	})
}

func TestHeadline(t *testing.T) {
	flow := func(reason engine.Reason, bytes uint64, idle float64) report.Flow {
		return report.Flow{
			Helped: reason == engine.Helping, Reason: string(reason), Explanation: reason.Explain(),
			IdleSeconds: idle, Traffic: report.Traffic{BytesDown: bytes},
		}
	}
	busy := func(reason engine.Reason) []report.Flow { return []report.Flow{flow(reason, 1e6, 0)} }
	var (
		clean    = report.Traffic{PacketsDown: 5000, SuspectedLost: 2, Copies: 2}
		lossy    = report.Traffic{PacketsDown: 5000, SuspectedLost: 60}
		repaired = report.Traffic{PacketsDown: 5000, SuspectedLost: 60, Copies: 90, Repaired: 55}
	)
	for _, c := range []struct {
		fault  string
		minute report.Traffic
		flows  []report.Flow
		want   string
	}{
		{"", repaired, busy(engine.Helping), "Helping: in the last minute the link lost about 1.2% of its traffic, and the router repaired about 55 packets"},
		{"", repaired, append(busy(engine.Upload), busy(engine.Helping)...), "Helping: "},
		{"", repaired, nil, "Helping: "},
		{"", report.Traffic{}, []report.Flow{flow(engine.Helping, 1e6, 100)}, "Nothing to repair: no QUIC traffic"},
		{"", clean, busy(engine.NoLoss), "Nothing to repair: the link seems"},
		{"", clean, busy("fast"), "Nothing to repair: the link seems"},
		{"", clean, busy(engine.Observing), "Nothing to repair: the link seems"},
		{"", clean, []report.Flow{flow(engine.TwoWay, 3000, 0)}, "Nothing to repair: the link seems"},
		{"", report.Traffic{}, []report.Flow{{InKernel: true, IdleSeconds: 30}}, "Nothing to repair: the link seems"},
		{"", lossy, busy(engine.NoLoss), "Nothing to repair: a few packets go missing"},
		{"", lossy, busy(engine.Observing), "Cannot help: in the last minute the link lost about 1.2% of its traffic, but the observe profile"},
		{"", repaired, busy(engine.Congested), "Cannot help: " + engine.Congested.Explain()},
		{"", clean, busy(engine.Unanswered), "Cannot help: " + engine.Unanswered.Explain()},
		{"", report.Traffic{PacketsDown: 900, PacketsUp: 400}, busy(engine.Unanswered), "Nothing to repair: "},
		{"", clean, busy(engine.Upload), "Cannot help: " + engine.Upload.Explain()},
		{"no LAN", repaired, busy(engine.Helping), "Cannot help: no LAN"},
	} {
		if h := summarise(c.fault, c.minute, c.flows); !strings.HasPrefix(h.Title+": "+h.Text, c.want) {
			t.Errorf("got %v, want %q", h, c.want)
		}
	}
}
