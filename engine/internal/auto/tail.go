package auto

import (
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
	"github.com/pemi-router/pemi-router/engine/internal/path"
)

// Some losses leave no gap to see: the last packet before a pause, and those
// that come before the first ACK. For a lossy client they are copied on spec,
// if the loss rate times the cost of a timeout exceeds the price.

const (
	// blindPackets come before the receiver's first bare ACK. A gap among them
	// is in every ACK that we see, and so passes for the floor.
	blindPackets = 3
	// idleSilence is the chance that an ACK that is owed does not come, with no loss.
	idleSilence = 0.03
)

// tail is the last packet that should draw an ACK.
type tail struct {
	id event.PacketID
	// due is when to judge it, or zero.
	sent, due event.Time
	// pause is the time since the packet before.
	pause time.Duration
	// shortPackets counts the first few with a short header.
	shortPackets int
}

func (f *Flow) mayGuess(now event.Time) bool {
	return f.client.Acts && f.client.account.Suspect(now) && !f.path.Balanced() && !f.congested(now, f.stake())
}

// guess copies a packet if that pays, given how likely what was seen is without a loss.
func (f *Flow) guess(now event.Time, id event.PacketID, cost, innocent float64) bool {
	account := &f.client.account
	loss := account.Losses.PerPacket()
	if loss/(loss+innocent)*cost < account.Price(f.stake(), f.trail.Size(id)) || !account.Pay(f.trail.Size(id)) {
		return false
	}
	f.trail.Retransmit(now, id)
	f.out.Resend(id)
	return true
}

func (f *Flow) watchTail(now event.Time, id event.PacketID, p event.Packet) {
	if p.Size <= path.MaxBarePacket {
		return
	}
	f.tail.id, f.tail.sent, f.tail.due, f.tail.pause = id, now, 0, now-f.tail.sent
	if p.Kind == event.Short && f.client.account.Suspect(now) {
		f.tail.due = now + f.client.link.Lag()*3/2
	}
}

// checkTail runs when a prompt ACK is overdue, and again when a delayed one is.
// The ACK to the copy then shows any gap before it.
func (f *Flow) checkTail(now event.Time) {
	t, innocent := &f.tail, 1.0
	delayed := t.sent + f.client.link.Lag() + path.ReplyDelay*5/4
	// An ACK that comes much sooner than a quick round trip is for the packet before.
	quick := min(f.client.link.RTT(), f.client.link.Least()*9/8)
	unanswered := f.path.LastReply < t.sent+quick-min(t.pause/2, quick/4)
	if unanswered && (now >= delayed || float64(f.trail.Uncovered())*f.path.ReplyRatio() >= 0.9) {
		innocent = idleSilence
	}
	t.due = 0
	if f.mayGuess(now) && !f.guess(now, t.id, f.stake().Timeout(), innocent) && unanswered && now < delayed {
		t.due = delayed
	}
}

// guessOpening sends a packet twice at once: as the flow opens, and, on request, in a
// flow slow enough for DuplicateRate.
func (f *Flow) guessOpening(now event.Time, id event.PacketID, p event.Packet) {
	opening, limit := f.path.Opening(), f.client.DuplicateRate
	if p.Kind == event.Short {
		f.tail.shortPackets = min(f.tail.shortPackets+1, blindPackets+1)
		opening = f.tail.shortPackets <= blindPackets
	}
	if !opening && limit == 0 || !f.mayGuess(now) || opening && f.guess(now, id, f.stake().Cut(), 1) {
		return
	}
	if p.Kind == event.Short && f.volume.below(limit) && f.client.account.PayDuplicate(now, f.trail.Size(id), limit) {
		f.trail.Retransmit(now, id)
		f.out.Resend(id)
	}
}
