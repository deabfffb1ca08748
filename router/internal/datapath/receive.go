package datapath

import (
	"net/netip"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/netstack/packet"
	"github.com/pemi-router/pemi-router/netstack/steer"
	"github.com/pemi-router/pemi-router/netstack/tunnel"
	"github.com/pemi-router/pemi-router/router/internal/datapath/classify"
)

// arrival is the frame in hand. Forwarding is put off for as long as nothing
// else must go out first, so that a burst leaves whole, as it came.
type arrival struct {
	frame tunnel.Frame
	udp   packet.UDP
	tcp   packet.TCP
	from  engine.Side
	// size is the payload of all segments.
	segments, size int
	// client is set even if a limit left the frame without a flow.
	client *client
	// The datagrams before done have been forwarded or held.
	done int
}

// receive forwards or holds every datagram of a frame.
func (l *loop) receive(frame tunnel.Frame) {
	frame.Packet = packet.Trim(frame.Packet)
	a := &l.arrival
	a.client = nil
	var ok bool
	switch a.udp, ok = packet.Parse(frame.Packet); {
	case ok && len(a.udp.Payload) == a.udp.Size:
		l.receiveUDP(frame)
	case a.tcp.Parse(frame.Packet) && len(a.tcp.Payload) == a.tcp.Size:
		l.receiveTCP(frame)
	default:
		l.receiveOther(frame)
	}
}

func (l *loop) receiveUDP(frame tunnel.Frame) {
	a := &l.arrival
	l.begin(frame, a.udp.Size)
	var f *flow
	if ends, ok := l.orient(a.udp.Src, a.udp.Dst); ok {
		f = l.flowOf(ends)
	}
	watched := f != nil && l.isWatched(f)
	if watched {
		l.observe(f)
	}
	l.end(f, watched)
}

// begin takes a frame in hand whose payload has size bytes.
func (l *loop) begin(frame tunnel.Frame, size int) {
	a := &l.arrival
	a.frame, a.segments, a.size, a.done = frame, frame.Parts(size), size, 0
	l.counters.forwarded += uint64(a.segments)
}

// end forwards what is left of the arrival. Its flow may be nil.
func (l *loop) end(f *flow, watched bool) {
	if l.forwardUpTo(l.arrival.segments); watched {
		l.noteShare(f)
		l.noteDownstream(f)
		l.meterQUIC(f)
	}
	l.trimRecords()
	l.noteBacklog(f)
}

func (l *loop) receiveOther(frame tunnel.Frame) {
	switch echo, ok := packet.ParseEcho(frame.Packet); {
	case ok && echo.Reply && echo.ID == l.steering.View().EchoID:
		l.receiveEcho(&echo)
	case packet.IsMulticast(frame.Packet):
		// None is diverted: this is the kernel announcing itself on the TUN.
	default:
		l.count(unparsed, 1)
		l.counters.forwarded++
		l.write(frame)
	}
	l.noteBacklog(nil)
}

// orient finds which way the arrival goes, if it has a direction.
func (l *loop) orient(src, dst netip.AddrPort) (ends steer.Flow, ok bool) {
	a := &l.arrival
	switch l.steering.View().Direction(src.Addr(), dst.Addr()) {
	case steer.Upstream:
		a.from = engine.LAN
		return steer.Flow{Client: src, Remote: dst}, true
	case steer.Downstream:
		a.from = engine.WAN
		return steer.Flow{Client: dst, Remote: src}, true
	}
	l.count(unparsed, a.segments)
	return ends, false
}

// flowOf returns the arrival's flow, or nil if a limit is met.
func (l *loop) flowOf(ends steer.Flow) *flow {
	a := &l.arrival
	f := l.table.byKey[keyOf(ends)]
	if f == nil {
		if f = l.admit(ends); f == nil {
			a.client = l.table.byAddr[ends.Client.Addr()]
			return nil
		}
	}
	a.client = f.client
	f.lastSeen, f.client.lastSeen = l.now, l.now
	return f
}

// observe shows each datagram of the arrival to the classifier and the engine.
func (l *loop) observe(f *flow) {
	defer l.contain(f)
	a := &l.arrival
	if f.client.settings.Exclude || f.broken {
		if !f.broken {
			l.count(excluded, a.segments)
		}
		l.considerHandOver(f, a.segments)
		return
	}
	for i := range a.segments {
		payload := a.frame.Payload(&a.udp, i, i+1)
		if p, feed := f.class.Observe(a.from, payload, len(payload)); feed {
			l.feed(f, i, p)
		} else {
			l.count(notQUIC, 1)
		}
	}
	if f.engine != nil {
		l.settle(f)
	}
	l.considerHandOver(f, a.segments)
}

// feed gives datagram i of the arrival to the engine, and does what it says.
func (l *loop) feed(f *flow, i int, p engine.Packet) {
	a := &l.arrival
	if l.exactUntil = l.now + steer.RenewEvery; f.engine == nil {
		f.engine = l.newEngine(f.client.engineClient(), f.client.servers.find(f.ends.Remote.Addr()))
	}
	if !f.confirmed && f.class.Verdict() == classify.QUIC {
		l.confirm(f)
	}
	if l.countPackets(f, p.From, 1, p.Size); f.pastHandshake(p) {
		l.sawOneWay(f)
	}
	if p.From == engine.WAN {
		f.dscp = packet.DSCP(a.frame.Packet)
	}
	p.NoRoom = !f.confirmed || !l.hasRoom(f, p.From, len(a.frame.Packet)-a.size+p.Size)
	p.Crowded = l.share.detector.Crowded(l.now)

	decision, actions := f.engine.(quicEngine).Packet(l.now, p, l.actions[:0])
	if len(l.taps) > 0 {
		l.publishDatagram(f, p, a.frame.Payload(&a.udp, i, i+1), decision)
	}
	if decision.Data {
		f.sender = p.From
		l.claimRecords(f, decision.ID)
	}
	switch {
	case p.NoRoom:
	case decision.Keep:
		f.kept.put(decision.ID, l.copyOut(f.client, i))
	case decision.Hold:
		l.forwardUpTo(i)
		l.hold(f, decision.ID, l.copyOut(f.client, i))
		a.done = i + 1
	}
	if sendsAnything(actions) {
		l.forwardUpTo(i + 1)
	}
	l.carryOut(f, actions)
}

// forwardUpTo sends the arrival's remaining datagrams before number end.
func (l *loop) forwardUpTo(end int) {
	a := &l.arrival
	start := a.done
	if start >= end {
		return
	}
	a.done = end
	if start == 0 && end == a.segments {
		l.write(a.frame)
		return
	}
	if a.udp.Headers == nil {
		l.forwardSegments(start, end)
		return
	}
	piece := a.frame.Cut(l.scratch, &a.udp, start, end)
	part := piece.Frame()
	l.scratch = part.Packet
	l.write(part)
}

func (l *loop) write(frame tunnel.Frame) {
	if err := l.device.Write(frame); err != nil {
		l.counters.lastWriteError = err
		l.count(writeError, 1)
	}
}
