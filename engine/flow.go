package engine

import (
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
	"github.com/pemi-router/pemi-router/engine/internal/outbox"
	"github.com/pemi-router/pemi-router/engine/internal/path"
)

// policy decides what to do about one flow. It reads the flow's path, and
// writes to its outbox.
type policy interface {
	Packet(now Time, p event.Packet, gap time.Duration) event.Decision
	Reply(now Time, p event.Packet) event.Decision
	Sample(now Time, rtt time.Duration)
	Echo(now, sent Time)
	Tick(now Time)
	Deadline() Time
	Turn()
	Suspend()
	OldestKept() event.PacketID
	Needed(now Time) bool
	Bulk() bool
	Reason(now Time) event.Reason
}

// Flow is the engine for one four-tuple.
type Flow struct {
	client  *Client
	server  *Server
	profile Profile
	policy  policy
	path    path.Path
	out     outbox.Outbox
}

// Packet records a datagram and appends the resulting actions to out.
func (f *Flow) Packet(now Time, p Packet, out []Action) (Decision, []Action) {
	f.begin(out)
	if rtt, ok := f.path.Observe(now, p); ok {
		f.policy.Sample(now, rtt)
	}
	if f.path.Turns(now, p) {
		f.policy.Turn()
		f.path.Turn()
	}
	var d event.Decision
	switch {
	case f.path.Datagrams[p.From.Other()] == 0:
	case p.From == f.path.Sender:
		d = f.policy.Packet(now, p, f.path.Packet(now, p))
		f.out.NextPacket++
	default:
		if rtt, ok := f.path.Reply(now); ok {
			f.policy.Sample(now, rtt)
		}
		d = f.policy.Reply(now, p)
	}
	return d, f.done()
}

// Echo records the answer to the probe that left at sent.
func (f *Flow) Echo(now, sent Time, out []Action) []Action {
	if f.begin(out); now > sent {
		f.policy.Echo(now, sent)
	}
	return f.done()
}

// Tick does the work that is due at the deadline.
func (f *Flow) Tick(now Time, out []Action) []Action {
	f.begin(out)
	f.policy.Tick(now)
	return f.done()
}

// Deadline is when to call Tick. It may change after any other call.
func (f *Flow) Deadline() (at Time, ok bool) {
	if at = f.policy.Deadline(); at == event.Never {
		return 0, false
	}
	return at, true
}

// Suspend releases every held reply and forgets every kept packet. Call it when
// datagrams will go, or have gone, unseen, and before dropping the flow. The
// next datagram resumes the flow.
func (f *Flow) Suspend(out []Action) []Action {
	f.begin(out)
	f.policy.Suspend()
	f.path.Suspend()
	return f.done()
}

// OldestKept is the first packet that may still be resent.
func (f *Flow) OldestKept() PacketID { return f.policy.OldestKept() }

// Needed reports whether the flow stands to gain from being watched. After a
// resume it stays true until enough has been seen to tell.
func (f *Flow) Needed(now Time) bool { return f.policy.Needed(now) }

// begin starts a call, and follows a change of the client's profile.
func (f *Flow) begin(out []Action) {
	f.out.Actions = out
	if f.profile != f.client.profile {
		f.policy.Suspend()
		f.choosePolicy()
	}
}

func (f *Flow) done() []Action {
	out := f.out.Actions
	f.out.Actions = nil
	return out
}
