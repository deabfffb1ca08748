package datapath

import (
	"net/netip"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/router/internal/reporting/judge"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// evidence is the client's log. It is made late, since most clients of a flood never finish a handshake.
func (c *client) evidence() *judge.Log {
	if c.log == nil {
		c.log = new(judge.Log)
	}
	return c.log
}

// excusePings is for when the answers that are on their way may not reach the loop.
func (c *client) excusePings() {
	if c.log != nil {
		c.log.Excuse()
	}
}

// testify adds what the engine has found of a flow to its client's evidence.
func (l *loop) testify(f *flow) {
	if !f.confirmed {
		return
	}
	status := f.engine.Status(l.now)
	if status.Hidden > f.hidden {
		l.tally(f, &report.Traffic{SuspectedLost: status.Hidden - f.hidden, Repaired: status.Hidden - f.hidden})
		l.noteRepair(f)
	}
	f.hidden = status.Hidden
	var bytes uint64
	var took time.Duration
	if f.tcp != nil {
		bytes, took = f.client.evidence().SampleTCP(l.now, &f.witness, &status, f.tcp.Counts())
		l.reportTCP(f, f.tcp.Counts())
	} else {
		bytes, took = f.client.evidence().Sample(l.now, &f.witness, &status, f.client.settings.Engine.Profile)
	}
	if l.survey != nil && bytes > 0 {
		l.survey.of(f.client).noteFlow(f, &status, bytes, took)
	}
}

// noteDownstream takes the arrival, once it has been forwarded.
func (l *loop) noteDownstream(f *flow) {
	a := &l.arrival
	if a.from != engine.WAN || !f.confirmed || f.engine == nil {
		return
	}
	if f.client.evidence().Packet(l.now, a.size); f.ends.TCP {
		return
	}
	if f.client.quicDown += uint64(len(a.frame.Packet)); l.survey != nil {
		l.surveyPing(f)
	}
}

// InKernel reports whether some flow may be with the kernel for now.
func (p *Path) InKernel() bool { return p.loop.heartbeat.Load() < p.loop.awayUntil.Load() }

// Recall takes back the client's flows that went to the kernel because its link seemed clean.
func (p *Path) Recall(addr netip.Addr) {
	p.do(func(l *loop) {
		if c := l.table.byAddr[addr]; c != nil {
			l.clientShowedLoss(c)
		}
	})
}
