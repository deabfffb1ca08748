package datapath

import (
	"fmt"
	"runtime/debug"
	"slices"

	"github.com/sirupsen/logrus"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/engine/tcp"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

func sendsAnything(actions []engine.Action) bool {
	return slices.ContainsFunc(actions, func(a engine.Action) bool {
		return a.Verb == engine.Resend || a.Verb == engine.Release || a.Verb == engine.Probe || a.Verb == tcp.Pass
	})
}

// carryOut does what the engine asked, in its order.
func (l *loop) carryOut(f *flow, actions []engine.Action) {
	l.actions = actions // it may have grown
	for _, action := range actions {
		switch action.Verb {
		case engine.Resend:
			if !l.resend(f, action.ID) {
				continue
			}
			l.tally(f, &report.Traffic{Copies: 1})
		case tcp.Pass:
			if b := f.stored(action.ID); b != nil {
				l.write(b.piece.Frame())
			}
			continue
		case tcp.SetAside:
			if b := f.kept.take(action.ID); b != nil {
				f.tcp.aside = append(f.tcp.aside, shelved{action.ID, b})
			}
			continue
		case engine.Release:
			l.release(f, action.ID)
		case engine.Probe:
			if !l.probe(f, action.To, false) {
				f.client.engineClient().ProbeRefused()
				continue
			}
			l.tally(f, &report.Traffic{Probes: 1})
		case engine.Suspect:
			l.tally(f, &report.Traffic{SuspectedLost: 1})
		case engine.Repaired:
			l.tally(f, &report.Traffic{Repaired: 1})
			l.noteRepair(f)
		}
		if len(l.taps) > 0 {
			l.publish(f, Event{Type: ActionTaken, Action: action})
		}
	}
}

func (l *loop) noteRepair(f *flow) {
	l.clientShowedLoss(f.client)
	l.share.watchUntil = l.now + watchAfterRepair
}

// settle follows up a call to the engine.
func (l *loop) settle(f *flow) {
	if f.kept.len() > 0 {
		l.forgetKept(f, f.engine.OldestKept())
	}
	if f.tcp != nil && !f.tcp.NeedsAside() {
		l.forgetAside(f)
	}
	if at, ok := f.engine.Deadline(); ok {
		// A deadline that has passed waits for the next turn, so that an
		// engine that repeats it cannot keep packets waiting.
		l.timers.set(f, max(at, l.now+1))
	} else {
		l.timers.set(f, never)
	}
	if f.witness.Due(l.now) {
		l.testify(f)
	}
	if len(l.taps) > 0 {
		l.publishRTT(f)
	}
}

func (l *loop) fireTimers() {
	for l.timers.next() <= l.now {
		l.lastTick = l.now
		l.tick(l.timers.first())
	}
}

func (l *loop) tick(f *flow) {
	defer l.contain(f)
	l.carryOut(f, f.engine.Tick(l.now, l.actions[:0]))
	if l.settle(f); f.timer.due == never { // it has fallen silent
		l.testify(f)
	}
}

// suspend leaves the flow with nothing stored and nothing due.
func (l *loop) suspend(f *flow) {
	if f.engine == nil || f.suspended {
		return
	}
	defer l.contain(f)
	l.carryOut(f, f.engine.Suspend(l.actions[:0]))
	l.testify(f)
	l.clear(f)
	if len(l.taps) > 0 {
		l.publish(f, Event{Type: FlowSuspended})
	}
}

func (l *loop) suspendAll() {
	for _, f := range l.table.flows.items {
		if f != nil {
			l.suspend(f)
			f.client.excusePings()
		}
	}
}

// clear is the part of suspending that needs no engine.
func (l *loop) clear(f *flow) {
	f.suspended = true
	for f.held.len() > 0 {
		l.release(f, f.held.oldest().id)
	}
	l.forgetKept(f, allPackets)
	f.kept, f.held = shelf{}, shelf{}
	l.dropClaim(f)
	l.timers.set(f, never)
}

// contain, deferred, makes a panic cost one flow its help and nothing more.
func (l *loop) contain(f *flow) {
	cause := recover()
	if cause == nil {
		return
	}
	f.engine, f.broken = nil, true
	l.clear(f)
	// The trace goes before the warning, in case the log has room for only one.
	l.logFlow(logrus.ErrorLevel, f, fmt.Sprintf("a bug ended help for this flow: %v\n%s", cause, debug.Stack()))
	l.count(panicked, 1)
}
