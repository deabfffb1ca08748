package paper

import (
	"github.com/pemi-router/pemi-router/engine/internal/event"
	"github.com/pemi-router/pemi-router/engine/internal/path"
)

// maxBrake bounds the doublings of the brake; MaxHold bounds its delay as well.
const maxBrake = 6

// brake slows a sender by delaying and reordering its replies (Section 4.5.2).
type brake struct {
	level int
	// The first reply of a batch sets until when all wait, and in what runs they are reversed.
	until event.Time
	run   int
}

// controlRate is the paper's feedback loop, run once each end-to-end round
// trip. Too fast a flow first loses its copies. If forwarding alone is still
// too fast, the brake comes on, and doubles for as long as that lasts.
func (f *Flow) controlRate() {
	if f.overRate && !f.copa.allows(f.rate.forwarded, f.rtt()) {
		f.brake.level = min(f.brake.level+1, maxBrake)
	} else {
		f.brake.level = 0
	}
	f.overRate = !f.copa.allows(f.rate.total, f.rtt())
}

// brakeReply holds a reply while the brake is on. It waits for the part of a
// round trip that takes the sender past its time threshold, and then leaves in
// a reversed run that is longer than the sender's packet threshold.
func (f *Flow) brakeReply(now event.Time, p event.Packet) event.Decision {
	b, cfg := &f.brake, &f.client.Config
	if b.level == 0 {
		return event.Decision{}
	}
	delay := min(path.Scale(f.path.EndToEnd(), cfg.TimeThreshold-1)<<(b.level-1), cfg.MaxHold)
	if p.NoRoom || delay <= 0 || f.out.Holding() >= MaxReplies {
		f.out.Release(b.run)
		return event.Decision{}
	}
	if f.out.Holding() == 0 {
		b.until, b.run = now+delay, cfg.PacketThreshold<<(b.level-1)+1
	}
	return f.out.Hold()
}
