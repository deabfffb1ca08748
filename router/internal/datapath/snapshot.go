package datapath

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/engine/tcp"
	"github.com/pemi-router/pemi-router/netstack/quic"
	"github.com/pemi-router/pemi-router/netstack/steer"
	"github.com/pemi-router/pemi-router/router/internal/reporting/judge"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// snapshotChunk is how many entries are copied while packets wait.
const snapshotChunk = 128

// The reasons that the engine cannot know.
const (
	reasonOverload engine.Reason = "overload"
	reasonFault    engine.Reason = "fault"
	reasonFast     engine.Reason = "fast"
	reasonCopying  engine.Reason = "copying"
)

func explain(reason engine.Reason) string {
	switch reason {
	case reasonOverload:
		return "the router could not keep up, so the kernel forwards it"
	case reasonFault:
		return "a bug ended its help; see the log"
	case reasonFast:
		return "it needed no repair, and watching it would slow it down"
	case reasonCopying:
		return "copies are sent, with no repairs to show so far"
	}
	return reason.Explain()
}

func response(status *engine.Status) string { return cmp.Or(string(status.Response), "unknown") }

// flowState is a flow's report, less the text that takes time to make.
type flowState struct {
	report.Flow
	ends    steer.Flow
	version uint32
}

// walk has the loop copy a list out, a chunk at a time, and passes each copy to
// use on the caller's goroutine.
func walk[T, C any](p *Path, list *slots[T], copyOut func(*loop, *T) (C, bool), use func(*C)) {
	chunk := make([]C, 0, snapshotChunk)
	for next, more := 0, true; more; next += snapshotChunk {
		chunk, more = chunk[:0], false
		p.do(func(l *loop) {
			end := min(next+snapshotChunk, len(list.items))
			for _, item := range list.items[min(next, end):end] {
				if item == nil {
					continue
				}
				if c, ok := copyOut(l, item); ok {
					chunk = append(chunk, c)
				}
			}
			more = end < len(list.items)
		})
		for i := range chunk {
			use(&chunk[i])
		}
	}
}

func (p *Path) eachFlow(use func(*flowState)) { walk(p, &p.loop.table.flows, (*loop).flowState, use) }

func (l *loop) flowState(f *flow) (flowState, bool) {
	if !f.confirmed {
		return flowState{}, false
	}
	status := l.engineStatus(f)
	inKernel := l.now < l.inKernelUntil(f)
	switch handedOver := l.now < f.handOver.until; {
	case f.broken:
		status.Reason = reasonFault
	case handedOver && f.handOver.motive == fast:
		status.Reason = reasonFast
	case handedOver && f.handOver.motive == overload, inKernel && !handedOver:
		status.Reason = reasonOverload
	case status.Reason == engine.Helping && !f.client.evidence().Repairing(l.now):
		status.Reason = reasonCopying
	}
	direction := "none"
	if status.HasSender {
		direction = [...]string{engine.LAN: "upload", engine.WAN: "download"}[status.Sender]
	}
	var counts *report.TCP
	if f.tcp != nil {
		counts = new(tcpReport(f.tcp.Counts(), tcp.Counts{}))
	}
	return flowState{ends: f.ends, version: f.class.Version(), Flow: report.Flow{
		Protocol:    f.protocol(),
		TCP:         counts,
		ID:          f.id,
		Profile:     string(f.client.settings.Engine.Profile),
		AgeSeconds:  seconds(l.now - f.created),
		IdleSeconds: seconds(l.idleTime(f)),
		Direction:   direction,
		Helped:      status.Reason == engine.Helping,
		Reason:      string(status.Reason),
		Explanation: explain(status.Reason),
		Response:    response(&status),
		InKernel:    inKernel,
		LANRTTMs:    report.Milliseconds(status.RTT[engine.LAN]),
		WANRTTMs:    report.Milliseconds(status.RTT[engine.WAN]),
		ReplyRatio:  status.ReplyRatio,
		Flowlets:    status.Flowlets,
		Traffic:     f.traffic,
	}}, true
}

func (l *loop) engineStatus(f *flow) (status engine.Status) {
	defer l.contain(f)
	if f.engine != nil {
		status = f.engine.Status(l.now)
	}
	return status
}

func seconds(d time.Duration) float64 { return float64(d.Milliseconds()) / 1000 }

// Flows lists the QUIC and TCP flows, oldest first.
func (p *Path) Flows() []report.Flow {
	var confirmed int
	p.do(func(l *loop) {
		for _, c := range l.table.byAddr {
			confirmed += c.confirmedFlows
		}
	})
	flows := make([]report.Flow, 0, confirmed)
	p.eachFlow(func(s *flowState) {
		s.Client, s.Remote, s.QUICVersion = s.ends.Client.String(), s.ends.Remote.String(), quic.VersionName(s.version)
		flows = append(flows, s.Flow)
	})
	slices.SortFunc(flows, func(a, b report.Flow) int { return cmp.Compare(a.ID, b.ID) })
	return flows
}

type clientState struct {
	report.Client
	addr netip.Addr
	// rttAge is the idle time of the flow that gave the RTT.
	rttAge float64
	recent judge.Evidence
}

func (l *loop) clientState(c *client) (clientState, bool) {
	if !c.known {
		return clientState{}, false
	}
	var link engine.ClientStatus
	if c.engine != nil {
		link = c.engine.Status(l.now)
	}
	return clientState{addr: c.addr, recent: c.evidence().Recent(l.now), Client: report.Client{
		Profile:      string(c.settings.Engine.Profile),
		IdleSeconds:  seconds(l.now - c.lastSeen),
		Traffic:      c.traffic,
		TCP:          c.watch.counts,
		TCPWatched:   c.watch.on,
		CopyAir:      link.CopyAir,
		SendingAhead: link.SendingAhead,
	}}, true
}

// Clients lists the clients that have used QUIC or TCP, by address.
func (p *Path) Clients() []report.Client {
	byAddr := map[netip.Addr]*clientState{}
	walk(p, &p.loop.table.clients, (*loop).clientState, func(c *clientState) { byAddr[c.addr] = new(*c) })
	p.eachFlow(func(f *flowState) {
		if c := byAddr[f.ends.Client.Addr()]; c != nil {
			c.add(f)
		}
	})
	view := p.loop.steering.View()
	clients := make([]report.Client, 0, len(byAddr))
	for _, addr := range slices.SortedFunc(maps.Keys(byAddr), netip.Addr.Compare) {
		c := byAddr[addr]
		c.Address, c.Judgement = addr.String(), judge.Judge(&c.recent, judge.Mix{})
		if lan, _ := view.Locate(addr); lan != nil {
			c.LAN = lan.Name
		}
		clients = append(clients, c.Client)
	}
	return clients
}

func (c *clientState) add(f *flowState) {
	c.Flows++
	if f.Helped {
		c.FlowsHelped++
	}
	c.IdleSeconds = min(c.IdleSeconds, f.IdleSeconds)
	if f.LANRTTMs > 0 && (c.RTTMs == 0 || f.IdleSeconds < c.rttAge) {
		c.RTTMs, c.rttAge = f.LANRTTMs, f.IdleSeconds
	}
}

// Status reports on the whole path. The caller fills in the version.
func (p *Path) Status() report.Status {
	s := report.Status{LANs: p.LANs(), FlowsByReason: map[string]int{}, Warnings: []report.Warning{}}
	for _, w := range p.loop.steering.View().Warnings {
		s.Warnings = append(s.Warnings, report.Warning(w))
	}
	p.do(func(l *loop) { l.fillStatus(&s) })
	var clients []judge.Weighed
	walk(p, &p.loop.table.clients, (*loop).clientState, func(c *clientState) {
		clients = append(clients, judge.Weighed{Judgement: judge.Judge(&c.recent, judge.Mix{}), Bytes: c.recent.Bytes})
	})
	s.Clients, s.Overall = len(clients), judge.Overall(clients)
	p.eachFlow(func(f *flowState) {
		s.Flows++
		s.FlowsByReason[f.Reason]++
		if f.ends.TCP {
			s.FlowsTCP++
		}
		if f.Helped {
			s.FlowsHelped++
		}
		if f.InKernel {
			s.FlowsInKernel++
		}
	})
	return s
}

// LANs lists the interfaces that are served. It does not disturb the loop.
func (p *Path) LANs() []report.LAN {
	lans := []report.LAN{}
	for _, lan := range p.loop.steering.View().LANs {
		prefixes := []string{}
		for _, prefix := range lan.Prefixes {
			prefixes = append(prefixes, prefix.String())
		}
		lans = append(lans, report.LAN{Name: lan.Name, Attached: lan.State == steer.Attached, Prefixes: prefixes})
	}
	return lans
}

func (l *loop) fillStatus(s *report.Status) {
	s.UptimeSeconds = seconds(l.now)
	s.Profile, s.TUN, s.Offload = string(l.opts.Engine.Profile), l.opts.TUN, l.device.Offload()
	s.Tracked, s.BufferedBytes, s.HeldReplies = l.table.flows.len(), l.store.bufferedBytes, l.store.heldReplies
	s.TCP, s.Counters = new(l.opts.settingsFor(netip.Addr{})).watchesTCP(), l.counters.report()
	for why, until := range l.counters.warnUntil {
		if l.now < until {
			s.Warnings = append(s.Warnings, l.counters.warning(cause(why)))
		}
	}
}
