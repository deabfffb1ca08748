package analyze

import (
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/router/internal/reporting/judge"
)

// follower is what the engines for QUIC and for TCP have in common.
type follower interface {
	Deadline() (engine.Time, bool)
	Tick(now engine.Time, out []engine.Action) []engine.Action
	Suspend(out []engine.Action) []engine.Action
	Status(now engine.Time) engine.Status
}

// run drives the engine for one flow, and tallies what it says.
type run struct {
	analysis *analysis
	// engine is whichever of quic and tcp is set.
	engine follower
	quic   *engine.Flow
	tcp    *connection
	// packets counts those that the engine took for the sender's.
	packets, suspected uint64
	rtt                [2]mean
	sizes              sizes
	gaps               [2]gaps
	log                judge.Log
	witness            judge.Witness
	timeline           *timeline // nil unless the flow may be plotted
}

func (a *analysis) runOf(t *tuple) *run {
	if t.run == nil {
		r, client := &run{analysis: a}, a.client(t.ends[engine.LAN].Addr())
		if t.run = r; t.tcp {
			r.tcp = &connection{Flow: client.tcp.NewFlow()}
			r.engine = r.tcp
		} else {
			r.quic = client.quic.NewFlow()
			r.engine = r.quic
		}
		if a.Plot {
			r.timeline = &timeline{}
		}
	}
	if a.PlotFlow != 0 && t.number != 0 && t.number != a.PlotFlow {
		t.run.timeline = nil
	}
	return t.run
}

// feed gives the engine a datagram of t that was seen just now.
func (a *analysis) feed(t *tuple, p engine.Packet) {
	r := a.runOf(t)
	r.advance(a.now)
	p.NoRoom = t.number == 0
	decision, actions := r.quic.Packet(a.now, p, a.actions)
	r.observed(a.now, p.From, p.Size, decision, actions)
}

// observed tallies a packet, and what the engine made of it.
func (r *run) observed(now engine.Time, from engine.Side, size int, decision engine.Decision, actions []engine.Action) {
	if decision.Data {
		r.packets++
	}
	r.gaps[from].add(now)
	if r.timeline != nil {
		r.timeline.datagram(now, from, decision)
	}
	r.note(actions)
	for side, rtt := range r.engine.Status(now).RTT {
		r.rtt[side].add(rtt)
	}
	if from == engine.WAN {
		r.log.Packet(now, size)
	}
	if r.witness.Due(now) {
		r.testify(now)
	}
}

func (r *run) testify(now engine.Time) {
	if status := r.engine.Status(now); r.tcp != nil {
		r.log.SampleTCP(now, &r.witness, &status, r.tcp.Counts())
	} else {
		r.log.Sample(now, &r.witness, &status, engine.Observe)
	}
}

func (r *run) echo(now, sent engine.Time) {
	r.advance(now)
	r.note(r.quic.Echo(now, sent, r.analysis.actions))
}

func (r *run) suspend(now engine.Time) {
	r.advance(now)
	r.note(r.engine.Suspend(r.analysis.actions))
	if r.tcp != nil {
		r.tcp.recent = nil
	}
}

// advance does the work that the engine has due by now.
func (r *run) advance(now engine.Time) {
	for done := engine.Time(-1); ; {
		due, ok := r.engine.Deadline()
		if !ok || due > now || due <= done {
			return
		}
		r.note(r.engine.Tick(due, r.analysis.actions))
		done = due
	}
}

func (r *run) note(actions []engine.Action) {
	for _, action := range actions {
		switch action.Verb {
		case engine.Suspect:
			r.suspected++
		case engine.Flowlet:
			r.sizes.add(action.Count)
		}
		if r.timeline != nil {
			r.timeline.action(action)
		}
	}
	r.analysis.actions = actions[:0]
}

// mean averages the durations that are known.
type mean struct {
	sum float64
	n   uint64
}

func (m *mean) add(d time.Duration) {
	if d > 0 {
		m.sum += float64(d)
		m.n++
	}
}

func (m *mean) value() time.Duration { return time.Duration(m.sum / float64(max(m.n, 1))) }
