package auto

import (
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
	"github.com/pemi-router/pemi-router/engine/internal/path"
)

const (
	// A twin follows twinLag later packets, so that a short burst of loss does not take it too. Any further
	// behind, an ACK could take the sender past its threshold of three packets (RFC 9002, Section 6.1.1).
	twinLag = 2
	// A gap that shows in between is gone by the next ACK with a chance of twinFill.
	twinFill = 0.6
	// twinWait is the longest that a twin waits for those packets.
	twinWait = 2 * time.Millisecond
	// A twin joins no queue of over twinBacklog, which is about a batch.
	twinBacklog = 3 * time.Millisecond
	// A twin costs twinCost of a searched copy, as it takes only idle air.
	twinCost = 0.1
	// twinMemory is about the packets that an ACK covers.
	twinMemory = 8
)

// twins are the copies that a flow sends ahead, before any gap shows.
type twins struct {
	// owed is the fraction of a twin that the packets so far have not been given.
	owed float64
	// share is that of the latest packets which had one.
	share float64
	// waiting has a bit for each of the latest packets whose twin has yet to leave, the newest lowest.
	waiting uint8
	newest  event.PacketID
	due     event.Time
}

func (t *twins) count(twinned bool) {
	if t.share -= t.share / twinMemory; twinned {
		t.share += 1.0 / twinMemory
	}
}

func (t *twins) all() bool { return t.share > 0.9 }

// sendAhead takes a packet, and reports whether it will have a twin.
func (f *Flow) sendAhead(now event.Time, id event.PacketID, pause time.Duration) bool {
	c, t := f.client, &f.twins
	t.waiting, t.newest = t.waiting<<1, id
	f.sendTwins(now, twinLag)
	stake := f.stake()
	share := c.wantsTwins(now, stake)
	if share == 0 || !f.active(now, stake) || c.link.Backlog(now) > twinBacklog {
		f.gauge.Cancel()
		return false
	}
	f.measureAir(now, id, pause)
	if t.owed += min(share, c.Air.Idle(now)); t.owed < 1 {
		return false
	}
	if t.owed--; !c.account.Pay(f.trail.Size(id)) {
		t.owed = 0
		return false
	}
	for ; t.owed >= 1; t.owed-- {
		if c.account.Pay(f.trail.Size(id)) {
			f.duplicate(now, id)
		}
	}
	t.waiting, t.due = t.waiting|1, now+min(twinWait, f.rtt()/16)
	f.trail.Twin(id)
	f.lastRepair = now
	if !f.spacesTwins() {
		f.sendTwins(now, 0)
	}
	f.out.Hidden += c.account.Losses.Shown()
	if f.watch.Bulk() {
		f.server.Copied(twinCost, stake.FullCut(), c.Hurried)
	}
	return true
}

// sendTwins sends those that at least so many packets have passed.
func (f *Flow) sendTwins(now event.Time, lag int) {
	t := &f.twins
	for behind := twinLag; behind >= lag; behind-- {
		if bit := uint8(1) << behind; t.waiting&bit != 0 {
			t.waiting &^= bit
			if id := t.newest - event.PacketID(behind); f.trail.Size(id) > 0 {
				f.duplicate(now, id)
				f.client.lastTwin = now
			}
		}
	}
}

// measureAir sends the latest packets once more, when the gauge asks for that.
func (f *Flow) measureAir(now event.Time, id event.PacketID, pause time.Duration) {
	if !f.watch.Bulk() {
		f.gauge.Cancel()
		return
	}
	want, sent := f.gauge.Packet(now, pause, &f.client.Air), 0
	if want == 0 {
		return
	}
	for ; sent < want && f.trail.Size(id) > path.MaxBarePacket && f.client.account.Pay(f.trail.Size(id)); id-- {
		sent += f.trail.Size(id)
		f.duplicate(now, id)
	}
	f.gauge.Sent(now, sent)
}

func (f *Flow) duplicate(now event.Time, id event.PacketID) {
	f.client.Air.Copied(now, f.trail.Size(id))
	f.trail.Duplicate(now, id)
	f.out.ResendAhead(id)
}

// awaitsTwin reports a gap that so few ACKs have shown that its twin may be right behind them.
func (f *Flow) awaitsTwin(h *gap) bool {
	return f.twins.share > 0.5 && f.spacesTwins() && h.acks <= twinLag
}

// spacesTwins reports that the brief gaps which spacing opens can be held, and do not pass for noise.
func (f *Flow) spacesTwins() bool { return f.client.spikes.Known() && !f.isOpaque() }
