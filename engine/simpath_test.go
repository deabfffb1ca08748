package engine

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"
)

// scenario is a transfer over two hops.
type scenario struct {
	lan, wan linkSpec
	receiver habit
	bytes    int
	// frames sends that many video frames instead.
	frames int
	// call makes each of them one small packet, fifty a second.
	call bool
	// segments repeats the download so often, once every two seconds.
	segments  int
	skipEvery int
	batch     int
	noPing    bool
	// pingDelay is how long the client takes to answer a ping.
	pingDelay time.Duration
	// ignoresLoss gives the sender a fixed window that just fills the uplink.
	ignoresLoss bool
	// loseOnly, if set, is a packet to lose, and the download ends soon after it.
	loseOnly int
	midway   bool
	// before is the bytes that the client has fetched already, on another connection.
	before int
	// lossUp, if set, replaces the LAN's loss towards the router.
	lossUp float64
	link   Link
	// hard says that searches within a tenth of the packets miss many losses.
	hard bool
	// known is the client, if it has had flows before. They ended before startAt.
	known   *Client
	server  *Server
	startAt Time
}

// paperLink is the paper's evaluation link, with a queue of one round trip.
func paperLink() scenario {
	return scenario{
		lan:      linkSpec{rtt: 2 * ms, mbits: 100, queue: 50 * ms, loss: 0.01},
		wan:      linkSpec{rtt: 50 * ms, mbits: 10, queue: 50 * ms},
		receiver: answersPairs, bytes: 5e6,
	}
}

// homeLink is a typical home line, with a radio's jitter.
func homeLink() scenario {
	return scenario{
		lan:      linkSpec{rtt: 2 * ms, mbits: 300, queue: 50 * ms, loss: 0.001, jittery: true},
		wan:      linkSpec{rtt: 20 * ms, mbits: 100, queue: 25 * ms},
		receiver: answersPairs, bytes: 25e6,
	}
}

// radioLink batches and loses 1%, and its client has fetched a megabyte.
func radioLink() scenario {
	return scenario{
		lan:      linkSpec{rtt: 2 * ms, mbits: 300, queue: 50 * ms, loss: 0.01, aggregating: true},
		wan:      linkSpec{rtt: 30 * ms, mbits: 40, queue: 30 * ms},
		receiver: answersPairs, bytes: 5e6, before: 1e6, hard: true,
	}
}

func (s scenario) with(change func(*scenario)) scenario {
	change(&s)
	return s
}

func (s scenario) lossless() scenario { return s.with(func(s *scenario) { s.lan.loss = 0 }) }

func (s scenario) packetSize() int {
	if s.call {
		return 200
	}
	return simPacketSize
}

type outcome struct {
	mbits          float64
	frameDelays    []time.Duration // ascending
	packets        int
	lost, repaired int
	copies, pings  int
	cuts           int
	// lastCopies is the copies since ten seconds after the loss stopped, and lastPackets the packets.
	lastCopies, lastPackets int
	ended                   Time
	status                  Status
	learnt                  ClientStatus
}

func (o outcome) copyShare() float64 { return float64(o.copies) / float64(o.packets) }

func (o outcome) recall() float64 { return float64(o.repaired) / float64(o.lost) }

// simPath is the router between the two ends. Without a flow it only forwards.
type simPath struct {
	scenario
	simClock
	outcome
	flow               *Flow
	toClient, toRouter *simLink
	toServer, fromWAN  *simLink
	sender             *simSender
	client             *simReceiver
	kept               map[PacketID]simPacket
	held               map[PacketID]simAck
	missing            map[int]bool
	oldest             PacketID
	tickAt             Time
}

func (p *simPath) see(packet Packet) (Decision, []Action) {
	if p.flow == nil {
		return Decision{}, nil
	}
	return p.flow.Packet(p.now, packet, nil)
}

func (p *simPath) downstream(packet simPacket) {
	d, actions := p.see(Packet{From: WAN, Size: p.packetSize()})
	p.packets++
	if p.now < p.lan.lossUntil+10*time.Second {
		p.lastCopies, p.lastPackets = 0, 0
	}
	p.lastPackets++
	if p.packets == p.loseOnly || !p.toClient.send(p.packetSize(), true, func() { p.client.receive(packet) }) {
		p.lost++
		p.missing[packet.number] = true
	}
	if d.Keep {
		p.kept[d.ID] = packet
	}
	p.carryOut(actions)
}

func (p *simPath) upstream(a simAck) {
	d, actions := p.see(Packet{From: LAN, Size: a.size})
	if d.Hold {
		p.held[d.ID] = a
	} else {
		p.forwardReply(a)
	}
	p.carryOut(actions)
}

func (p *simPath) forwardReply(a simAck) {
	p.toServer.send(a.size, true, func() { p.sender.acknowledge(a) })
}

func (p *simPath) carryOut(actions []Action) {
	for _, a := range actions {
		switch a.Verb {
		case Resend:
			packet, ok := p.kept[a.ID] // the handshake is not modelled
			p.copies++
			p.lastCopies++
			if ok && p.toClient.send(p.packetSize(), false, func() { p.client.receive(packet) }) && p.missing[packet.number] {
				p.repaired++
				delete(p.missing, packet.number)
			}
		case Release:
			p.forwardReply(p.held[a.ID])
		case Probe:
			p.ping()
		}
	}
	if p.flow == nil {
		return
	}
	for ; p.oldest < p.flow.OldestKept(); p.oldest++ {
		delete(p.kept, p.oldest)
	}
	if at, ok := p.flow.Deadline(); ok && (p.tickAt <= p.now || at < p.tickAt) {
		p.tickAt = at
		p.at(at, func() {
			if p.tickAt == at {
				p.carryOut(p.flow.Tick(p.now, nil))
			}
		})
	}
}

func (p *simPath) ping() {
	sent := p.now
	p.pings++
	if !p.noPing {
		p.toClient.send(pingSize, false, func() {
			p.at(p.now+p.pingDelay, func() {
				p.toRouter.send(pingSize, false, func() { p.carryOut(p.flow.Echo(p.now, sent, nil)) })
			})
		})
	}
}

// shakeHands shows the engine a handshake that nothing was lost from.
func (p *simPath) shakeHands() {
	keyExchange := 500*us + scale(1500*us, p.client.random.ExpFloat64())
	for _, step := range []struct {
		after  time.Duration
		packet Packet
	}{
		{time.Second, Packet{From: LAN, Size: 1200, Kind: Initial}},
		{p.wan.rtt, Packet{From: WAN, Size: 1200, Kind: Handshake}},
		{p.lan.rtt + keyExchange + p.toClient.contention() + p.toRouter.contention(), Packet{From: LAN, Size: 1200, Kind: Handshake}},
		{ms, Packet{From: LAN, Size: 90}},
	} {
		for p.next() <= p.now+step.after {
			step.after -= p.next() - p.now
			p.step()
		}
		p.now += step.after
		if step.packet.From == WAN {
			p.toClient.send(step.packet.Size, false, func() {})
		}
		if !p.midway {
			_, actions := p.see(step.packet)
			p.carryOut(actions)
		}
	}
}

// run plays the scenario; a nil cfg leaves the router out.
func (s scenario) run(cfg *Config, seed uint64) outcome {
	if cfg != nil && s.known == nil {
		s.known = NewClient(*cfg)
		s.known.SetLink(s.link)
		if s.before > 0 {
			s.server = &Server{}
			s.startAt = s.with(func(s *scenario) { s.bytes, s.frames, s.call = s.before, 0, false }).run(cfg, seed+1e6).ended
		}
	}
	p := &simPath{scenario: s, kept: map[PacketID]simPacket{}, held: map[PacketID]simAck{}, missing: map[int]bool{}}
	if p.now = s.startAt; cfg != nil {
		p.flow = s.known.NewFlowTo(cmp.Or(s.server, &Server{}))
	}
	clock := &p.simClock
	p.toClient, p.toRouter = newSimLink(clock, s.lan, seed, 1), newSimLink(clock, s.lan, seed, 2)
	p.toRouter.loss = cmp.Or(s.lossUp, s.lan.loss)
	p.fromWAN, p.toServer = newSimLink(clock, s.wan, seed, 3), newSimLink(clock, s.wan, seed, 4)
	p.client = &simReceiver{habit: s.receiver, clock: clock, random: rand.New(rand.NewPCG(seed, 5)), chunks: map[int]Time{}, send: func(a simAck) {
		p.toRouter.send(a.size, true, func() { p.upstream(a) })
	}}
	p.sender = &simSender{
		clock: clock, skipEvery: s.skipEvery, skipNext: -1, skipPeriod: 512, random: rand.New(rand.NewPCG(seed, 6)), batch: s.batch, largest: -1, ackOfAck: -1,
		window: 10, threshold: 1 << 20, srtt: s.lan.rtt + s.wan.rtt,
		send: func(packet simPacket) { p.fromWAN.send(p.packetSize(), true, func() { p.downstream(packet) }) },
	}
	if s.ignoresLoss {
		p.sender.fixedWindow = 1.4 * s.wan.mbits * 1e6 / 8 * (s.lan.rtt + s.wan.rtt).Seconds() / simPacketSize
	}
	p.shakeHands()

	start, offers, chunks, frameGap := p.now+s.wan.rtt/2, max(s.segments, 1), s.bytes/p.packetSize(), 2*time.Second
	if s.call {
		offers, chunks, frameGap = s.frames, 1, 20*ms
	} else if s.frames > 0 {
		offers, chunks, frameGap = s.frames, 10, time.Second/30
	} else if s.loseOnly > 0 {
		chunks = s.loseOnly + 40
	}
	for i := range offers {
		p.at(start+Time(i)*frameGap, func() {
			for c := range chunks {
				p.sender.queue = append(p.sender.queue, i*chunks+c)
			}
			p.sender.run()
		})
	}
	for len(p.client.chunks) < offers*chunks && p.step() {
	}

	p.mbits = float64(offers*chunks*p.packetSize()) * 8e-6 / (p.now - start).Seconds()
	for i := range offers {
		var last Time
		for c := range chunks {
			last = max(last, p.client.chunks[i*chunks+c])
		}
		p.frameDelays = append(p.frameDelays, last-start-Time(i)*frameGap)
	}
	slices.Sort(p.frameDelays)
	p.cuts, p.ended = p.sender.cuts, p.now
	if p.flow != nil {
		p.status, p.learnt = p.flow.Status(p.now), s.known.Status(p.now)
	}
	return p.outcome
}
