package auto

import (
	"github.com/pemi-router/pemi-router/engine/internal/event"
	"github.com/pemi-router/pemi-router/engine/internal/gate"
	"github.com/pemi-router/pemi-router/engine/internal/locate"
	"github.com/pemi-router/pemi-router/engine/internal/spend"
)

const (
	// A hole with less than slight chance of being ours and open is left alone.
	slight = 0.02
	// With more than likely it is reported as a loss.
	likely = 0.2
	// A field that shrinks by a byte is common, so a fill that took no more off counts for byteFill.
	byteFill = 0.75
)

// hole is a hole that the gate has reported.
type hole struct {
	locate.Hole
	// replies counts those that may show it.
	replies int
	// real says that a second reply bore it out, and located that Hole is in use.
	real, located bool
	// searched says that it has had copies.
	searched bool
	// shrank says that an ACK has since been a whole range shorter than the one before.
	shrank bool
	// filledAt is the reply since which it has most likely been filled.
	filledAt event.Time
}

// run reports a run of losses, given the chance that the hole is ours and open.
func (h *hole) run(open float64) bool { return h.IsRun() && open > likely }

// read shows a reply's size to the gate.
func (f *Flow) read(now event.Time, size int) {
	prior := gate.Prior{Number: int(min(f.path.Datagrams[event.WAN], 1<<20)) - f.trail.Uncovered(), Opening: &f.server.opening, Spikes: &f.client.spikes, Twins: f.twins.share > slight && f.spacesTwins()}
	if now-f.path.LastPacket < f.client.link.Lag()+longestStall {
		// The count is rough, so it is averaged with the receiver's habit.
		prior.Packets = (float64(f.covered) + 1/max(f.path.ReplyRatio(), 0.05)) / 2
	}
	prior.Waited = f.trail.Waited(now, f.covered)
	prior.Ours, prior.Foreign = spend.Expect(&f.client.account.Losses, &f.foreign, prior.Packets)
	both := f.client.twinLosses.PerTwin() * prior.Packets
	prior.Ours += f.twins.share * (min(both, prior.Ours) - prior.Ours)
	// A foreign hole brings no silence with it.
	prior.Ours /= prior.Ours + (1-prior.Ours)*(1-f.trail.Silence(f.lastAck.At, now, f.covered))
	if f.gate.Live != 0 {
		f.trail.Land(now)
	}
	for slot := range f.gate.Live.All() {
		if h := &f.holes[slot]; h.located {
			prior.Fill[slot] = max(h.Advance(now, &f.trail))
		}
	}
	born, previous := f.gate.Read(size, &prior), f.lastAck.At
	isAck := size >= f.gate.Floor()-1
	if isAck || born != 0 {
		f.lastAck, f.covered = f.trail.Acked(now, f.path.ReplyRatio()), 0
	}
	for slot := range born.All() {
		for slot >= len(f.holes) {
			f.holes = append(f.holes, hole{})
		}
		h := &f.holes[slot]
		*h = hole{Hole: h.Hole}
		h.Begin(previous, f.lastAck)
	}
	for slot := range f.gate.Live.All() {
		h := &f.holes[slot]
		open, filled := f.gate.Chances(slot)
		if isAck {
			h.replies++
		}
		h.shrank = h.shrank || h.searched && f.gate.Shrank()
		h.real = h.real || h.replies > 1 && open > 2*slight
		if filled < likely {
			h.filledAt = 0
		} else if h.filledAt == 0 {
			h.filledAt = now
		}
		if open == 0 {
			f.close(slot)
		}
	}
}

// listen draws conclusions from a silence, unless the link seems to have stalled.
func (f *Flow) listen(now event.Time) {
	if float64(f.trail.Overdue(now)-1)*f.path.ReplyRatio() > 2 {
		return
	}
	f.trail.Land(now)
	var fill [gate.Slots]float64
	for slot := range f.gate.Live.All() {
		if h := &f.holes[slot]; h.located {
			fill[slot], _ = h.Advance(now, &f.trail)
		}
	}
	f.gate.Silence(&fill)
}

// close ends a hole, and learns from how it ended.
func (f *Flow) close(slot int) {
	h, account := &f.holes[slot], &f.client.account
	open, filled := f.gate.Chances(slot)
	f.gate.Close(slot)
	if !h.real && filled < likely {
		return
	}
	if id, ok := h.Likeliest(); !ok || !f.trail.Twinned(id) {
		account.Losses.Add(0, open+filled)
		if filled > likely {
			account.Proven.Add(0, filled)
		}
	} else if filled > likely {
		f.client.twinLosses.Add(0, filled)
	}
	if f.gate.HasOldRange() { // or it was noise
		f.foreign.Add(0, max(1-open-filled, 0)*(1-f.gate.Overflow())) // an overflow says little about the next hole
	}
	sign := filled
	if !h.shrank {
		sign *= byteFill
	}
	if (h.searched || filled > likely) && account.Filled(max(h.filledAt, f.lastReply), sign) {
		if id, ok := h.Filled(h.filledAt, &f.trail); ok {
			f.lastRepair = h.filledAt
			f.client.effort.found()
			f.out.Suspect(id)
			f.out.Repair(id)
		}
		return
	}
	f.out.Exposed++
	if f.slowed() {
		account.Slowed()
	}
	f.watch.Heard(open > likely, f.window(), &f.server.Server)
	if open > 3*slight || filled > likely {
		f.clean = 0
	}
	if id, ok := h.Likeliest(); ok && open > likely {
		f.out.Suspect(id)
	}
}
