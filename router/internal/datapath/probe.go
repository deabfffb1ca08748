package datapath

import (
	"encoding/binary"
	"math/rand/v2"
	"net/netip"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/netstack/packet"
	"github.com/pemi-router/pemi-router/netstack/tunnel"
)

// maxPendingProbes divides the range of sequence numbers. The answer to an
// older probe is ignored.
const maxPendingProbes = 2048

type prober struct {
	pending  [maxPendingProbes]pendingProbe
	sequence uint16
	rate     perSecond
}

type pendingProbe struct {
	flow *flow
	to   engine.Side
	sent engine.Time
	// number counts the pings to the client. The engine knows nothing of a survey's.
	number uint32
	survey bool
	// cookie travels in the probe, so only who saw it can answer.
	cookie uint64
}

func (f *flow) addr(side engine.Side) netip.Addr {
	if side == engine.LAN {
		return f.ends.Client.Addr()
	}
	return f.ends.Remote.Addr()
}

// probe sends an echo request to one end of a flow, if the limit allows.
func (l *loop) probe(f *flow, to engine.Side, survey bool) bool {
	view, p := l.steering.View(), &l.prober
	lan, source := view.Locate(f.addr(engine.LAN))
	if !f.confirmed || lan == nil {
		return false
	}
	own, total := f.client.probes.at(l.now), p.rate.at(l.now)
	if !withinShare(1, *own, *total, l.opts.Limits.ProbesPerSecond) {
		l.count(probeLimit, 1)
		return false
	}
	*own++
	*total++
	pending := pendingProbe{flow: f, to: to, sent: l.now, survey: survey, cookie: rand.Uint64()}
	if to == engine.WAN {
		source = f.addr(engine.LAN) // to pass the firewall and NAT as the flow does
	} else {
		pending.number, f.client.lastPing = f.client.evidence().Ping(), l.now
	}
	p.sequence++
	p.pending[p.sequence%maxPendingProbes] = pending
	var data [8]byte
	binary.BigEndian.PutUint64(data[:], pending.cookie)
	l.scratch = packet.AppendEcho(l.scratch[:0], packet.Echo{
		Src: source, Dst: f.addr(to), ID: view.EchoID, Sequence: p.sequence, Data: data[:],
	})
	if to == engine.LAN { // Wi-Fi queues each class apart
		packet.SetDSCP(l.scratch, f.dscp)
	}
	l.write(tunnel.Frame{Packet: l.scratch})
	return true
}

func (l *loop) receiveEcho(echo *packet.Echo) {
	pending := &l.prober.pending[echo.Sequence%maxPendingProbes]
	f := pending.flow
	if f == nil || echo.Src != f.addr(pending.to) || len(echo.Data) != 8 || binary.BigEndian.Uint64(echo.Data) != pending.cookie {
		return
	}
	pending.flow = nil
	l.counters.echoes++
	if pending.to == engine.LAN {
		f.client.evidence().Echo(l.now, pending.number, l.now-pending.sent)
	}
	if f.engine == nil || f.suspended || pending.survey {
		return
	}
	defer l.contain(f)
	if len(l.taps) > 0 {
		l.publish(f, Event{Type: EchoSeen, ProbeSent: pending.sent})
	}
	l.carryOut(f, f.engine.(quicEngine).Echo(l.now, pending.sent, l.actions[:0]))
	l.settle(f)
}
