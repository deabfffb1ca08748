// Package auto fills a gap before the sender hears of it. Package acksize says whether something is
// missing, locate where, spend whether a copy pays, and air what the link has room for. ACKs that may
// show the gap are held meanwhile. Where that is not enough, packets are sent twice.
package auto

import (
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/acksize"
	"github.com/pemi-router/pemi-router/engine/internal/air"
	"github.com/pemi-router/pemi-router/engine/internal/event"
	"github.com/pemi-router/pemi-router/engine/internal/locate"
	"github.com/pemi-router/pemi-router/engine/internal/outbox"
	"github.com/pemi-router/pemi-router/engine/internal/path"
	"github.com/pemi-router/pemi-router/engine/internal/response"
	"github.com/pemi-router/pemi-router/engine/internal/spend"
)

const (
	// youngPackets is about what slow start takes to fill a home line. On any line it is over once
	// the flow has sent youngWindows of the largest window, which starts at firstWindow (RFC 9002, Section 7.2).
	youngPackets, youngWindows, firstWindow = 1000, 8, 10
	// helpedFor is how long a flow counts as helped after a repair.
	helpedFor = 20 * time.Second
	// longestStall is how long a radio may pause and lose nothing.
	longestStall = 250 * time.Millisecond
)

// Server is what a client's flows from one address share.
type Server struct {
	response.Server
	opening acksize.Opening
}

// Flow is the policy for one flow.
type Flow struct {
	client *Client
	path   *path.Path
	out    *outbox.Outbox
	server *Server

	watch   response.Watch
	trail   locate.Trail
	acks    acksize.Reader
	gaps    []gap // by slot
	foreign spend.Rate
	hold    hold
	drain   drain
	tail    tail
	twins   twins
	gauge   air.Gauge
	volume  volume
	flowlet struct {
		first   event.PacketID
		packets int
	}

	// lastAck is the last datagram that was taken for an ACK, and covered counts
	// the packets that the next one can be the first to cover.
	lastAck               locate.Sighting
	covered               int
	lastRepair, lastHeard event.Time
	// clean counts the packets since a gap that may have been a loss, and
	// aside those since the flow was last a plain download.
	clean, aside int
	// crowded is the mark on the latest packet.
	crowded bool
}

// NewFlow returns the policy for a flow of this client.
func (c *Client) NewFlow(p *path.Path, out *outbox.Outbox, server *Server) *Flow {
	p.FavourDownloads = true
	return &Flow{client: c, path: p, out: out, server: server, trail: locate.NewTrail(&c.link, out.NextPacket)}
}

// download reports that the data goes to the LAN. Of an upload, a copy would be
// no faster than the sender's own.
func (f *Flow) download() bool { return f.path.Sender == event.WAN }

// Packet takes a datagram of the sender, and the pause before it.
func (f *Flow) Packet(now event.Time, p event.Packet, pause time.Duration) event.Decision {
	c, d := f.client, event.Decision{Data: true, ID: f.out.NextPacket}
	if pause > f.path.FlowletTimeout() || f.flowlet.packets == 0 {
		f.endFlowlet()
		f.flowlet.first = d.ID
	}
	f.flowlet.packets++
	if f.aside = min(f.aside+1, f.path.Watched); f.download() && !f.path.Balanced() {
		f.aside = 0
	}
	if !f.download() {
		f.trail = locate.NewTrail(&c.link, d.ID+1)
		return d
	}
	if f.path.Watched == 1 || p.Kind != event.Short {
		pause = 0
	}
	d.Keep, f.crowded = c.Acts && !p.NoRoom, p.Crowded
	f.trail.Trim(max(min(now, f.path.LastReply), now-longestStall)-f.path.Period()-2*path.ReplyDelay-c.link.RTT(), c.KeptLimit-1)
	f.trail.Add(now, p.Size, d.Keep, pause, f.path.FlowletTimeout())
	f.volume.add(now, p.Size, f.rtt())
	if fell := f.watch.Packet(now, p.Size, pause, f.path, &f.server.Server); f.isOpaque() {
		f.watchOpaque(now, fell)
	} else if fell && c.account.Lossy(now) && !f.twins.all() {
		c.effort.missed()
	} else if fell && f.twins.all() && f.slowed() {
		c.redundancy.cut(c.effort.reach)
	}
	if !f.path.Answered(now) {
		f.twins.waiting = 0
		return d
	}
	f.foreign.Add(1, 0)
	f.foreign.Fade()
	f.drain.packet(f.acks.Full())
	f.clean = min(f.clean+1, f.path.Watched)
	twinned := f.sendAhead(now, d.ID, pause)
	f.twins.count(twinned)
	c.forwarded(now, p.Size, f.window(), f.volume.roundTrip.Rate(now, f.rtt()), twinned)
	if !twinned {
		f.guessOpening(now, d.ID, p)
	}
	f.watchTail(now, d.ID, p)
	f.probe(now, false)
	return d
}

func (f *Flow) endFlowlet() {
	f.out.Flowlet(f.flowlet.first, f.flowlet.packets)
	f.flowlet.packets = 0
}

// probe sends a ping, if one is due or a fence can be afforded.
func (f *Flow) probe(now event.Time, fence bool) {
	c := f.client
	ping := spend.Ping{Fence: fence, Deaf: c.link.Deaf(), Doubt: f.clean < min(f.path.Watched, youngPackets) || f.isOpaque() && c.opaque.fell}
	if ping.Since, ping.Datagrams = c.link.SinceProbe(now); c.Acts && c.account.Ping(now, ping) {
		c.link.Probe(now)
		f.out.Probe(event.LAN)
	}
}

// Reply takes a datagram of the receiver.
func (f *Flow) Reply(now event.Time, p event.Packet) event.Decision {
	if !f.download() {
		return event.Decision{}
	}
	if link := &f.client.link; link.RTT() != 0 {
		f.path.RTT[event.LAN].Smoothed = link.RTT()
	} else if rtt := f.path.RTT[event.LAN].Smoothed; rtt != 0 {
		link.Handshake(rtt)
	}
	if p.Kind != event.Short || f.trail.Len() == 0 {
		return event.Decision{}
	}
	f.gauge.Ack(now - f.lastHeard)
	f.lastHeard = now
	f.covered = min(f.covered+f.trail.Ack(now, f.path.ReplyRatio()), f.client.KeptLimit)
	if f.acks.Readable(p.Size) {
		f.read(now, p.Size)
	}
	f.search(now)
	return f.holdAck(p)
}

// Sample takes a round trip to the receiver, from the spin bit or after an idle period.
func (f *Flow) Sample(now event.Time, rtt time.Duration) {
	if !f.download() {
		f.path.RTT[event.WAN].Add(now, rtt)
	} else if f.path.ReplyRatio() > 0.25 {
		f.client.link.Sample(rtt, 0)
	}
}

// Echo takes the answer to the probe that left at sent.
func (f *Flow) Echo(now, sent event.Time) {
	c := f.client
	lost := c.link.Echo(now, sent)
	if f.twins.all() { // probes have no twins, so they still measure the loss, on two crossings each
		c.account.Losses.Add(2*(1+min(lost, mostProbes)), float64(min(lost, mostProbes)))
	}
	if c.account.Lossy(now) {
		c.redundancy.lose(lost)
	}
	if lost == 1 { // a longer silence may be a host that limits its echoes
		c.account.LostPing()
		if f.isOpaque() && c.opaque.fell {
			c.lostUnseen(now, 0.5) // it may have been the echo
		}
	}
	if rate, measured := c.link.Rate(); measured {
		c.Air.Saturated(now, rate)
	}
	f.path.RTT[event.LAN].Smoothed = f.client.link.RTT()
}

// Tick does what is due.
func (f *Flow) Tick(now event.Time) {
	if f.hold.on && now >= f.hold.review {
		f.listen(now)
		f.search(now)
	}
	if f.twins.waiting != 0 && now >= f.twins.due {
		f.sendTwins(now, 0)
	}
	if f.tail.due != 0 && now >= f.tail.due {
		f.checkTail(now)
	}
	if now >= f.expiry() {
		f.forget()
	}
}

// expiry is when the packets of a silent flow are forgotten.
func (f *Flow) expiry() event.Time {
	switch {
	case f.trail.Len() == 0 && f.flowlet.packets == 0:
		return event.Never
	case f.path.Unanswered > 2: // the radio may have stalled
		return f.path.LastPacket + f.path.Retention() + longestStall
	}
	return max(f.path.LastPacket, min(f.path.LastReply, f.path.LastPacket+longestStall)) + f.path.Retention()
}

// Deadline is when to call Tick.
func (f *Flow) Deadline() event.Time {
	at := f.expiry()
	if f.hold.on {
		at = min(at, f.hold.review)
	}
	if f.twins.waiting != 0 {
		at = min(at, f.twins.due)
	}
	if f.tail.due != 0 {
		at = min(at, f.tail.due)
	}
	return at
}

// Turn ends what is under way, because the other end is now the sender.
func (f *Flow) Turn() { f.forget() }

// Suspend ends what is under way, and gives its memory back.
func (f *Flow) Suspend() {
	f.forget()
	f.trail.Free()
	f.client.link.Excuse() // the echoes of a suspended flow do not reach us
	f.acks, f.gaps = acksize.Reader{}, nil
}

func (f *Flow) forget() {
	for slot := range f.acks.Live.All() {
		f.close(slot)
	}
	f.release()
	f.watch.Interrupt()
	f.endFlowlet()
	f.trail.Trim(event.Never, 0)
	f.path.Forget()
	f.tail.due, f.covered, f.twins.waiting = 0, 0, 0
	f.gauge.Cancel()
}

// OldestKept is the first packet that may still be resent.
func (f *Flow) OldestKept() event.PacketID { return f.trail.Oldest() }
