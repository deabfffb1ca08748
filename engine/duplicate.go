package engine

import "time"

const (
	// duplicateBurst is how much of its rate a client may use at once.
	duplicateBurst = 250 * time.Millisecond
	// blindPackets come before the receiver's first bare reply. A hole among them
	// is in every reply that we see, and so passes for the floor.
	blindPackets = 3
)

// duplicateAllowance meters a client's duplicates as a virtual clock.
type duplicateAllowance struct{ paidUntil Time }

func (a *duplicateAllowance) take(now Time, size, bitsPerSecond int) bool {
	paid := max(a.paidUntil, now) + time.Duration(size)*8*time.Second/time.Duration(bitsPerSecond)
	if paid > now+duplicateBurst {
		return false
	}
	a.paidUntil = paid
	return true
}

// duplicate sends a packet twice without waiting for a sign of its loss, when
// the client is losing packets and a repair would come too late or not at all:
// as the flow opens, and, on request, in a flow slow enough for DuplicateRate.
func (f *Flow) duplicate(now Time, id PacketID, p Packet) {
	c, opening := f.client, f.handshake.stage == awaitConfirmation
	if p.Kind == Short {
		f.shortPackets = min(f.shortPackets+1, blindPackets+1)
		opening = f.shortPackets <= blindPackets
	}
	limit := c.cfg.DuplicateRate
	if !opening && limit == 0 || !c.lossy(now) || !f.copyable(id) || f.congested(now) {
		return
	}
	if opening && c.budget > maxBudget/16 && f.resend(now, id) {
		return
	}
	if p.Kind == Short && limit > 0 && f.answered(now) && f.bitRate.below(limit) && c.duplicates.take(now, p.Size, limit) {
		f.sendCopy(now, id)
	}
}

// bitRate measures a flow over whole seconds, so that frames even out.
type bitRate struct {
	began             Time
	current, previous int64
}

func (r *bitRate) add(now Time, size int) {
	if now-r.began >= time.Second {
		r.began, r.previous, r.current = now, r.current, 0
	}
	r.current += 8 * int64(size)
}

func (r *bitRate) below(limit int) bool { return max(r.current, r.previous) <= int64(limit) }
