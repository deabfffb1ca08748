package auto

import (
	"github.com/pemi-router/pemi-router/engine/internal/acksize"
	"github.com/pemi-router/pemi-router/engine/internal/event"
	"github.com/pemi-router/pemi-router/engine/internal/locate"
	"github.com/pemi-router/pemi-router/engine/internal/spend"
)

const (
	// A gap with less than slight chance of being ours and open is left alone.
	slight = 0.02
	// With more than likely it is reported as a loss.
	likely = 0.2
	// A field that shrinks by a byte is common, so a fill that took no more off counts for byteFill.
	byteFill = 0.75
	// No copy fills a gap within soonestFill of a round trip.
	soonestFill = 0.7
)

// gap is a gap that the sizes of ACKs suggest.
type gap struct {
	locate.Gap
	// acks counts those that may show it.
	acks int
	// real says that a second ACK bore it out, and located that Gap is in use.
	real, located bool
	// searched says that it has had copies.
	searched bool
	// shrank says that an ACK has since been a whole range shorter than the one before.
	shrank bool
	// filledAt is the ACK since which it has most likely been filled.
	filledAt event.Time
}

// run reports a run of losses, given the chance that the gap is ours and open.
func (h *gap) run(open float64) bool { return h.IsRun() && open > likely }

// read takes an ACK's size.
func (f *Flow) read(now event.Time, size int) {
	prior := acksize.Prior{Number: int(min(f.path.Datagrams[event.WAN], 1<<20)) - f.trail.Uncovered(), Opening: &f.server.opening, Spikes: &f.client.spikes, Twins: f.twins.share > slight && f.spacesTwins()}
	if now-f.path.LastPacket < f.client.link.Lag()+longestStall {
		// The count is rough, so it is averaged with the receiver's habit.
		prior.Packets = (float64(f.covered) + 1/max(f.path.ReplyRatio(), 0.05)) / 2
	}
	prior.Waited = f.trail.Waited(now, f.covered)
	prior.Ours, prior.Foreign = spend.Expect(&f.client.account.Losses, &f.foreign, prior.Packets)
	both := f.client.twinLosses.PerTwin() * prior.Packets
	prior.Ours += f.twins.share * (min(both, prior.Ours) - prior.Ours)
	// A foreign gap brings no silence with it.
	prior.Ours /= prior.Ours + (1-prior.Ours)*(1-f.trail.Silence(f.lastAck.At, now, f.covered))
	if f.acks.Live != 0 {
		f.trail.Land(now)
	}
	for slot := range f.acks.Live.All() {
		if h := &f.gaps[slot]; h.located {
			prior.Fill[slot] = max(h.Advance(now, &f.trail))
		}
		if f.awaitsTwin(&f.gaps[slot]) {
			prior.Fill[slot] = max(prior.Fill[slot], twinFill*f.twins.share)
		}
	}
	born, previous := f.acks.Read(size, &prior), f.lastAck.At
	isAck := size >= f.acks.Floor()-1
	if isAck || born != 0 {
		f.lastAck, f.covered = f.trail.Acked(now, f.path.ReplyRatio()), 0
	}
	for slot := range born.All() {
		for slot >= len(f.gaps) {
			f.gaps = append(f.gaps, gap{})
		}
		h := &f.gaps[slot]
		*h = gap{Gap: h.Gap}
		h.Begin(previous, f.lastAck)
	}
	for slot := range f.acks.Live.All() {
		h := &f.gaps[slot]
		open, filled := f.acks.Chances(slot)
		if isAck {
			h.acks++
		}
		h.shrank = h.shrank || h.searched && f.acks.Shrank()
		h.real = h.real || h.acks > 1 && open > 2*slight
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

// listen draws conclusions from a silence, unless the link seems to have stalled, or no echo says when a batch is due.
func (f *Flow) listen(now event.Time) {
	if f.client.link.Deaf() && f.client.hard() || float64(f.trail.Overdue(now)-1)*f.path.ReplyRatio() > 2 {
		return
	}
	f.trail.Land(now)
	var fill [acksize.Slots]float64
	for slot := range f.acks.Live.All() {
		if h := &f.gaps[slot]; h.located {
			fill[slot], _ = h.Advance(now, &f.trail)
		}
	}
	f.acks.Silence(&fill)
}

// close ends a gap, and learns from how it ended.
func (f *Flow) close(slot int) {
	h, account := &f.gaps[slot], &f.client.account
	open, filled := f.acks.Chances(slot)
	f.acks.Close(slot)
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
	if f.acks.HasOldRange() { // or it was noise
		f.foreign.Add(0, max(1-open-filled, 0)*(1-f.acks.Overflow())) // an overflow says little about the next gap
	}
	sign := filled
	if !h.shrank {
		sign *= byteFill
	}
	if float64(h.filledAt-h.Seen.At) < soonestFill*float64(f.client.link.RTT()) {
		sign = 0 // the packet was only late
	}
	if (h.searched || filled > likely) && account.Filled(max(h.filledAt, f.lastHeard), sign) {
		if id, ok := h.Filled(h.filledAt, &f.trail); ok {
			f.lastRepair = h.filledAt
			f.client.effort.found()
			f.out.Suspect(id)
			f.out.Repair(id)
		}
		return
	}
	f.out.Exposed++
	// The uplink loses no ping, and loss towards the router slows no sender. The two together are proof.
	if now := f.lastHeard; f.slowed() && account.Suspect(now) && !account.Lossy(now) {
		account.Lost(now, 1)
	}
	f.watch.Heard(open > likely, f.window(), &f.server.Server)
	if open > 3*slight || filled > likely {
		f.clean = 0
	}
	if id, ok := h.Likeliest(); ok && open > likely {
		f.out.Suspect(id)
	}
}
