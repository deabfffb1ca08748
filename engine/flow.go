package engine

import "time"

// Flow is the engine for one four-tuple.
type Flow struct {
	client *Client
	out    []Action // during a call only
	status Status

	handshake handshake
	direction direction
	// sender is the direction that the state below describes.
	sender Side

	rtt       [2]rttEstimate
	spin      spinBit
	idle      idleExchange
	edge      burstEdge
	probed    Side
	nextProbe Time
	overdue   int // packets since a probe fell due
	echoUntil Time

	packets         ring[packet]
	flowlets        flowlets
	replyCount      replyCount
	lastPacket      Time
	lastReply       Time
	lastCopy, onAir Time
	// unanswered counts the packets since the last reply, and watched those
	// since the flow began or resumed.
	unanswered, watched int
	ownBudget           budget

	copa     copa
	rate     rateMeter
	overRate bool
	brake    int
	held     heldReplies

	sizes      replySizes
	cadence    cadence
	holes      holeTracker
	lapse      lapse
	tail       tailWatch
	ownCredit  credit
	lastRepair Time
	bitRate    bitRate
	// crowded is the mark on the latest datagram.
	crowded bool
	// shortPackets counts the first few with a short header.
	shortPackets int
}

// NewFlow returns a flow of this client. Feed it from the first datagram on if
// possible; without a handshake it learns its RTT from what follows. A flow is
// small until both ends have spoken, and is neither copied nor held till then.
func (c *Client) NewFlow() *Flow {
	return &Flow{
		client:    c,
		sender:    WAN,
		direction: direction{sender: WAN},
		copa:      newCopa(),
		ownCredit: max(startingCredit, c.credit/2),
	}
}

// Packet records a datagram and appends the resulting actions to out.
func (f *Flow) Packet(now Time, p Packet, out []Action) (Decision, []Action) {
	f.out = out
	f.status.Datagrams[p.From]++
	f.status.Bytes[p.From] += uint64(p.Size)
	f.crowded = p.Crowded
	f.measure(now, p)
	var d Decision
	switch {
	case f.status.Datagrams[p.From.other()] == 0:
	case p.From == f.sender:
		d = f.packet(now, p)
	default:
		d = f.reply(now, p)
	}
	return d, f.done()
}

// measure takes what a datagram says about round trips and the direction.
func (f *Flow) measure(now Time, p Packet) {
	if rtt, ok := f.handshake.observe(now, p); ok {
		if f.rtt[p.From].smoothed == 0 || rtt < f.rtt[p.From].smoothed {
			f.rtt[p.From].reset(now, rtt)
		}
		if p.From == LAN {
			f.client.lag.passive.add(now, rtt)
		}
	}
	if p.Kind != Short {
		return // padding and certificates say nothing about the direction
	}
	if rtt, ok := f.spin.observe(now, p, f.endToEnd()); ok {
		f.passiveSample(now, p.From, rtt)
	}
	cfg := &f.client.cfg
	f.direction.count(now, p, f.period(), cfg.DominanceRatio)
	if cfg.Profile != Paper {
		f.direction.favourDownload(cfg.DominanceRatio)
	}
	if f.direction.sender != f.sender {
		f.forget()
		f.sender = f.direction.sender
		f.replyCount, f.copa, f.echoUntil = replyCount{}, newCopa(), 0
	}
}

func (f *Flow) packet(now Time, p Packet) Decision {
	cfg, gap := &f.client.cfg, now-f.lastPacket
	if f.watched > 0 {
		f.flowlets.noteInterval(min(gap, f.period()))
	}
	afterPause := p.Kind == Short && f.watched > 0 && gap > f.rtt[f.receiver()].smoothed+assumedReplyDelay
	f.idle.packet(now, afterPause)
	f.edge.packet(now, p.Size, afterPause)
	if f.rate.roll(now, f.period()) && cfg.Profile == Paper {
		f.controlRate()
	}
	f.lastPacket = now
	f.watched = min(f.watched+1, provenClean)
	f.unanswered = min(f.unanswered+1, MaxKept)
	f.replyCount.packet()

	d := f.remember(now, p)
	f.transmit(transmission{at: now, id: d.ID})
	if f.answered(now) {
		f.budget().earn(cfg.MaxCopyShare)
		f.probe(now)
	}
	if cfg.Profile == Auto && f.sender == WAN {
		f.ownCredit.forwarded()
		f.client.credit.forwarded()
		f.bitRate.add(now, p.Size)
		f.duplicate(now, d.ID, p)
		f.watchTail(now, d.ID, p)
	}
	return d
}

func (f *Flow) reply(now Time, p Packet) (d Decision) {
	f.replyCount.reply()
	if rtt, ok := f.idle.reply(now, f.threshold()); ok {
		f.passiveSample(now, p.From, rtt)
	}
	f.assignReply(now)
	switch {
	case f.client.cfg.Profile == Paper:
		d = f.brakeReply(now, p)
	case p.From == LAN:
		d = f.readReply(now, p)
	}
	f.lastReply, f.unanswered = now, 0
	return d
}

// Tick does the work that is due at the deadline.
func (f *Flow) Tick(now Time, out []Action) []Action {
	f.out = out
	f.advanceSearch(now)
	f.advanceLapse(now)
	if f.held.len() > 0 && now >= f.held.until {
		f.holes.search.exposed = true
	}
	if now >= f.held.until || f.client.cfg.Profile != Paper && !f.holes.search.running() && !f.lapse.active {
		f.release()
	}
	if f.tail.armed && now >= f.tail.due {
		f.checkTail(now)
	}
	if f.packets.len() > 0 && now >= f.lastPacket+f.retention() {
		f.forget()
	}
	return f.done()
}

// Deadline is when to call Tick. It may change after any other call.
func (f *Flow) Deadline() (at Time, ok bool) {
	var d deadline
	if f.packets.len() > 0 {
		d.consider(f.lastPacket + f.retention())
	}
	if f.held.len() > 0 {
		d.consider(f.held.until)
	}
	if f.tail.armed {
		d.consider(f.tail.due)
	}
	if f.holes.search.running() {
		d.consider(f.holes.search.due)
	}
	if f.lapse.active {
		d.consider(f.lapse.due)
	}
	return d.at, d.set
}

type deadline struct {
	at  Time
	set bool
}

func (d *deadline) consider(at Time) {
	if !d.set || at < d.at {
		d.at, d.set = at, true
	}
}

// Suspend releases every held reply and forgets every kept packet. Call it when
// datagrams will go, or have gone, unseen, and before dropping the flow. The
// next datagram resumes the flow.
func (f *Flow) Suspend(out []Action) []Action {
	f.out = out
	f.forget()
	f.packets.free()
	f.flowlets.free()
	f.sizes, f.spin, f.watched = replySizes{}, spinBit{}, 0
	f.client.probes.clear()
	return f.done()
}

// forget ends all that is under way for the packets seen so far.
func (f *Flow) forget() {
	if f.holes.search.active {
		f.giveUp()
	}
	f.release()
	for f.flowlets.open.len() > 0 {
		f.reportFlowlet()
		f.flowlets.dropOldest()
	}
	f.packets.clear()
	f.cadence.replies.clear()
	f.tail, f.lapse, f.idle, f.edge = tailWatch{}, lapse{}, idleExchange{}, burstEdge{}
	f.brake, f.overRate = 0, false
}

func (f *Flow) act(a Action) { f.out = append(f.out, a) }

func (f *Flow) done() []Action {
	out := f.out
	f.out = nil
	return out
}

func (f *Flow) receiver() Side { return f.sender.other() }

func (f *Flow) endToEnd() time.Duration {
	lan, wan := f.rtt[LAN].smoothed, f.rtt[WAN].smoothed
	if f.client.cfg.Profile != Paper {
		lan = f.client.lag.rough() // flowlets drift when replies are sparse
	}
	if wan == 0 {
		wan = assumedWANRTT
	}
	return lan + wan
}

// period is the length of whatever the paper does each end-to-end round trip.
func (f *Flow) period() time.Duration { return max(f.endToEnd(), minPeriod) }

// answered reports that the receiver keeps up its side of the flow. One that
// does not earns neither copies nor probes.
func (f *Flow) answered(now Time) bool {
	const firstFlight = 10
	return f.unanswered <= firstFlight || now-f.lastReply < f.retention()
}
