// Package outbox collects what one flow asks of its caller, and keeps the
// numbers of what the caller is storing for it.
package outbox

import "github.com/pemi-router/pemi-router/engine/internal/event"

// Outbox outlives a change of policy, so that numbers and counts go on.
type Outbox struct {
	// Actions is the caller's slice, during a call only.
	Actions []event.Action
	// NextPacket numbers the sender's packets.
	NextPacket event.PacketID

	Flowlets, Suspected, Copies, Repaired, Held, Probes uint64
	// Exposed counts the gaps that were left for the sender to hear of.
	Exposed uint64
	// Ahead counts the copies sent before any gap showed, and Hidden the losses expected among their originals.
	Ahead  uint64
	Hidden float64

	firstHeld event.PacketID
}

func (o *Outbox) add(count *uint64, a event.Action) {
	*count++
	o.Actions = append(o.Actions, a)
}

// Resend asks for a copy.
func (o *Outbox) Resend(id event.PacketID) {
	o.add(&o.Copies, event.Action{Verb: event.Resend, ID: id})
}

// ResendAhead asks for a copy that no gap has called for.
func (o *Outbox) ResendAhead(id event.PacketID) {
	o.Ahead++
	o.add(&o.Copies, event.Action{Verb: event.Resend, ID: id, Ahead: true})
}

// Probe asks for a ping.
func (o *Outbox) Probe(to event.Side) { o.add(&o.Probes, event.Action{Verb: event.Probe, To: to}) }

// Suspect reports a packet that is thought lost.
func (o *Outbox) Suspect(id event.PacketID) {
	o.add(&o.Suspected, event.Action{Verb: event.Suspect, ID: id})
}

// Repair reports a copy that the receiver needed.
func (o *Outbox) Repair(id event.PacketID) {
	o.add(&o.Repaired, event.Action{Verb: event.Repaired, ID: id})
}

// Flowlet reports that so many packets formed one.
func (o *Outbox) Flowlet(first event.PacketID, packets int) {
	if packets > 0 {
		o.add(&o.Flowlets, event.Action{Verb: event.Flowlet, ID: first, Count: packets})
	}
}

// Holding is the number of replies that have not been released.
func (o *Outbox) Holding() int { return int(o.Held - uint64(o.firstHeld)) }

// Hold numbers the reply in hand.
func (o *Outbox) Hold() event.Decision {
	o.Held++
	return event.Decision{Hold: true, ID: event.PacketID(o.Held - 1)}
}

// Release lets all held replies go, in runs of so many, each newest first.
func (o *Outbox) Release(run int) {
	for o.Holding() > 0 {
		end := o.firstHeld + event.PacketID(min(run, o.Holding()))
		for id := end; id > o.firstHeld; id-- {
			o.Actions = append(o.Actions, event.Action{Verb: event.Release, ID: id - 1})
		}
		o.firstHeld = end
	}
}
