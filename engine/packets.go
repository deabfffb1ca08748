package engine

import "time"

// packet is what we remember of one of the sender's datagrams.
type packet struct {
	at     Time // on the air, as far as we can tell
	size   uint16
	spent  bool // already copied, or never stored
	blamed bool
}

// retention is how long a packet is worth keeping. Some receivers refuse a
// copy that comes more than a round trip after they reported the hole.
func (f *Flow) retention() time.Duration {
	return 2*f.period() + 2*assumedReplyDelay
}

// OldestKept is the first packet that may still be resent.
func (f *Flow) OldestKept() PacketID { return PacketID(f.packets.first) }

// remember numbers a packet, and forgets those that are too old or too many.
func (f *Flow) remember(now Time, p Packet) Decision {
	stale := now - f.retention()
	for f.packets.len() >= MaxKept || f.packets.len() > 0 && f.packets.oldest().at < stale {
		f.packets.first++
	}
	keep := !p.NoRoom && f.mayCopy()
	id := f.packets.push(packet{at: f.airTime(now, p.Size), size: uint16(min(p.Size, 1<<16-1)), spent: !keep})
	return Decision{Data: true, Keep: keep, ID: PacketID(id)}
}

// airTime is when a datagram sent now will be on the air. It never runs backwards.
func (f *Flow) airTime(now Time, size int) Time {
	if f.client.cfg.Profile == Auto && f.sender == WAN {
		now = f.client.send(now, size)
	}
	f.onAir = max(f.onAir, now)
	return f.onAir
}

// mayCopy says whether the profile resends in the present direction.
func (f *Flow) mayCopy() bool {
	profile := f.client.cfg.Profile
	return profile == Paper || profile == Auto && f.receiver() == LAN
}

func (f *Flow) copyable(id PacketID) bool {
	return f.packets.has(uint64(id)) && !f.packets.at(uint64(id)).spent
}

// budget is the allowance that this flow's copies are charged to. The paper
// caps each flow; Auto caps the client, so that a new flow's first packets can
// draw on what earlier flows left.
func (f *Flow) budget() *budget {
	if f.client.cfg.Profile == Paper {
		return &f.ownBudget
	}
	return &f.client.budget
}

// resend copies a packet, unless it has been copied or the budget is spent.
func (f *Flow) resend(now Time, id PacketID) bool {
	if !f.mayCopy() || !f.copyable(id) || !f.budget().spend() {
		return false
	}
	f.sendCopy(now, id)
	return true
}

func (f *Flow) sendCopy(now Time, id PacketID) {
	f.packets.at(uint64(id)).spent = true
	f.status.Copies++
	f.lastCopy = f.airTime(now, int(f.packets.at(uint64(id)).size))
	f.act(Action{Verb: Resend, ID: id})
	f.transmit(transmission{at: now, id: id, copy: true})
}

func (f *Flow) suspect(id PacketID) {
	if !f.packets.has(uint64(id)) || f.packets.at(uint64(id)).blamed {
		return
	}
	f.packets.at(uint64(id)).blamed = true
	f.status.Suspected++
	f.act(Action{Verb: Suspect, ID: id})
}

const (
	// maxBudget bounds the copies that can be saved up, and so a burst of them.
	maxBudget      = 128
	plentyOfBudget = maxBudget / 4
)

// budget is the copies earned by forwarding and not yet sent.
type budget float64

func (b *budget) earn(share float64) { *b = min(*b+budget(share), maxBudget) }

func (b *budget) spend() bool {
	if *b < 1 {
		return false
	}
	*b--
	return true
}
