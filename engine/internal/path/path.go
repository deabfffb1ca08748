// Package path measures a flow: its handshake, direction, round trips and
// pace. It knows nothing of loss.
package path

import (
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
)

// MaxBarePacket is the size up to which a packet of the sender may hold only an
// ACK, and so draw no reply.
const MaxBarePacket = 64

// Config holds the paper's constants for the measurements.
type Config struct {
	Alpha, DominanceRatio, ReplyRatio float64
}

// Path is what is known of one flow's two ends.
type Path struct {
	cfg *Config
	// FavourDownloads turns to the LAN as receiver as soon as a response starts.
	FavourDownloads bool

	Datagrams, Bytes [2]uint64
	RTT              [2]RTT
	// Sender is the direction that the fields below describe.
	Sender                event.Side
	LastPacket, LastReply event.Time
	// Unanswered counts the packets since the last reply, and Watched those
	// since the flow began or resumed.
	Unanswered, Watched int
	// interval is the paper's sINV.
	interval time.Duration

	handshake handshake
	direction direction
	spin      spinBit
	idle      idleExchange
	replies   replyCount
}

// New returns the path of a flow of which nothing has been seen.
func New(cfg *Config) Path {
	return Path{cfg: cfg, Sender: event.WAN, direction: direction{sender: event.WAN}}
}

// Observe takes any datagram. It returns a round trip to the receiver, if the
// datagram completes one by the spin bit.
func (p *Path) Observe(now event.Time, d event.Packet) (rtt time.Duration, ok bool) {
	p.Datagrams[d.From]++
	p.Bytes[d.From] += uint64(d.Size)
	known, before := &p.RTT[d.From], p.handshake.rtt(d.From)
	p.handshake.observe(now, d)
	// The handshake may revise its own figure, but only lower one from elsewhere.
	if rtt := p.handshake.rtt(d.From); rtt != before && (known.Smoothed == before || rtt < known.Smoothed) {
		*known = RTT{} // Reset would keep a figure that was too short as the least
		known.Add(now, rtt)
	}
	if d.Kind != event.Short {
		return 0, false
	}
	if rtt, ok = p.spin.observe(now, d, p.EndToEnd()); ok && d.From == p.Sender {
		known.Add(now, rtt)
		return 0, false
	}
	return rtt, ok
}

// Turns counts a datagram towards the direction, and reports that the other end
// has become the sender. The caller then ends what it has under way, and calls [Path.Turn].
func (p *Path) Turns(now event.Time, d event.Packet) bool {
	if d.Kind != event.Short {
		return false // padding and certificates say nothing about the direction
	}
	p.direction.count(now, d, p.Period(), p.cfg.DominanceRatio, p.FavourDownloads)
	return p.direction.sender != p.Sender
}

// Turn adopts the new sender.
func (p *Path) Turn() { p.Sender, p.replies = p.direction.sender, replyCount{} }

// Packet takes a datagram of the sender, and returns the pause before it.
func (p *Path) Packet(now event.Time, d event.Packet) (gap time.Duration) {
	gap = now - p.LastPacket
	if p.Watched > 0 {
		sample := min(gap, p.Period())
		if p.interval == 0 {
			p.interval = sample
		}
		p.interval += (sample - p.interval) / 8
	}
	p.idle.packet(now, d.Kind == event.Short && p.Watched > 0 && gap > p.RTT[p.Receiver()].Smoothed+ReplyDelay)
	p.LastPacket = now
	p.Watched, p.Unanswered = min(p.Watched+1, maxCount), min(p.Unanswered+1, maxCount)
	p.replies.packet()
	return gap
}

// maxCount keeps a count within 32 bits.
const maxCount = 1 << 30

// Reply takes a datagram of the receiver. It returns a round trip to that end,
// if the reply is the first after an idle period.
func (p *Path) Reply(now event.Time) (rtt time.Duration, ok bool) {
	p.replies.reply()
	p.LastReply, p.Unanswered = now, 0
	return p.idle.reply(now, p.Threshold())
}

// Forget drops a measurement that is under way.
func (p *Path) Forget() { p.idle = idleExchange{} }

// Suspend is for datagrams that will go unseen.
func (p *Path) Suspend() { p.spin, p.Watched = spinBit{}, 0 }

// Receiver is the end that is not the sender.
func (p *Path) Receiver() event.Side { return p.Sender.Other() }

// Decided reports that one end has been seen to send most of the data.
func (p *Path) Decided() bool { return p.direction.decided }

// Balanced reports that both ends sent data in the last period.
func (p *Path) Balanced() bool { return p.direction.balanced }

// Opening reports that the handshake has been answered, and not yet confirmed.
func (p *Path) Opening() bool { return p.handshake.stage == awaitConfirmation }

// ReplyRatio is the recent number of replies a packet.
func (p *Path) ReplyRatio() float64 { return p.replies.ratio() }

// Threshold is the paper's eliciting threshold: the packets that draw a reply.
func (p *Path) Threshold() int {
	if p.ReplyRatio() > p.cfg.ReplyRatio {
		return 1
	}
	return 2
}

// FlowletTimeout is the pause that ends a flowlet.
func (p *Path) FlowletTimeout() time.Duration { return Scale(p.interval, p.cfg.Alpha) }

// ToServer is the round trip to the end on the WAN.
func (p *Path) ToServer() time.Duration {
	if wan := p.RTT[event.WAN].Smoothed; wan != 0 {
		return wan
	}
	return assumedWANRTT
}

// EndToEnd is the round trip between the two ends.
func (p *Path) EndToEnd() time.Duration { return p.RTT[event.LAN].Smoothed + p.ToServer() }

// Period is the length of whatever is done each end-to-end round trip.
func (p *Path) Period() time.Duration { return max(p.EndToEnd(), minPeriod) }

// Retention is how long a packet is worth keeping. Some receivers refuse a
// copy that comes more than a round trip after they reported the gap.
func (p *Path) Retention() time.Duration { return 2*p.Period() + 2*ReplyDelay }

// Answered reports that the receiver keeps up its side of the flow. One that
// does not earns neither copies nor probes.
func (p *Path) Answered(now event.Time) bool {
	const firstFlight = 10
	return p.Unanswered <= firstFlight || now-p.LastReply < p.Retention()
}

// Silent reports a flow on which an end has never spoken, or the receiver has stopped.
func (p *Path) Silent(now event.Time) bool {
	return min(p.Datagrams[event.LAN], p.Datagrams[event.WAN]) == 0 || !p.Answered(now) && now-p.LastPacket < p.Retention()
}
