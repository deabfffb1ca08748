package engine

import "time"

// maxBrake bounds the doublings of the brake; MaxHold bounds its delay as well.
const maxBrake = 6

// controlRate is the paper's feedback loop, run once each end-to-end round
// trip. Too fast a flow first loses its copies. If forwarding alone is still
// too fast, the brake comes on, and doubles for as long as that lasts.
func (f *Flow) controlRate() {
	rtt := &f.rtt[f.receiver()]
	if f.overRate && !f.copa.allows(f.rate.forwarded, rtt) {
		f.brake = min(f.brake+1, maxBrake)
	} else {
		f.brake = 0
	}
	f.overRate = !f.copa.allows(f.rate.total, rtt)
}

// updateWindow takes a new round-trip estimate. Only the paper's loop has a window.
func (f *Flow) updateWindow(now Time) {
	if cfg := &f.client.cfg; cfg.Profile == Paper {
		f.copa.update(now, &f.rtt[f.receiver()], cfg.CopaDelta)
	}
}

// brakeReply holds a reply while the brake is on. It waits for the part of a
// round trip that takes the sender past its time threshold, and then leaves in
// a reversed run that is longer than the sender's packet threshold.
func (f *Flow) brakeReply(now Time, p Packet) Decision {
	cfg := &f.client.cfg
	if f.brake == 0 {
		return Decision{}
	}
	delay := scale(f.endToEnd(), cfg.TimeThreshold-1) << (f.brake - 1)
	return f.hold(now, p, delay, cfg.PacketThreshold<<(f.brake-1)+1)
}

// toleratedQueue is the standing queue that Auto puts down to the radio's own
// jitter. It is CoDel's target (RFC 8289).
const toleratedQueue = 5 * time.Millisecond

// slightWindow is the bytes a round trip with which a flow squeezes no one.
const slightWindow = 4 * fullPacket

// congested reports that losses may be the link's way to slow the sender, so
// that hiding them would be unfair. Auto needs no brake: it stops repairing,
// and the sender meets the same losses as it would without us.
func (f *Flow) congested(now Time) bool {
	if f.client.cfg.Profile == Paper {
		return f.overRate
	}
	if f.crowded && f.client.cfg.GiveWay && !f.bitRate.below(int(8*slightWindow/f.period().Seconds())) {
		return true
	}
	queue := f.client.lag.queue(now)
	overCopaRate := f.rate.total*f.client.cfg.CopaDelta*queue.Seconds() > 1
	return queue > toleratedQueue && overCopaRate
}
