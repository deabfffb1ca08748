package datapath

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/engine/tcp"
	"github.com/pemi-router/pemi-router/netstack/quic"
	"github.com/pemi-router/pemi-router/netstack/steer"
	"github.com/pemi-router/pemi-router/router/internal/reporting/household"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// snapshotChunk is how many entries are copied while packets wait.
const snapshotChunk = 128

// The reasons that the engine cannot know.
const (
	reasonOverload engine.Reason = "overload"
	reasonFault    engine.Reason = "fault"
	reasonFast     engine.Reason = "fast"
	reasonPaused   engine.Reason = "paused"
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
	case reasonPaused:
		return "repair is paused for its device"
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

// A result is a flow's reason as a pause began or ended. It stands if the flow was done by then.
type result struct {
	reason engine.Reason
	at     engine.Time
}

func (l *loop) keepResult(f *flow) {
	if f.confirmed && (f.result.reason == "" || f.lastSeen > f.result.at) {
		f.result = result{l.flowStatus(f).Reason, l.now}
	}
}

func (l *loop) flowStatus(f *flow) engine.Status {
	status := l.engineStatus(f)
	inKernel := l.now < l.inKernelUntil(f)
	switch handedOver := l.now < f.handOver.until; {
	case f.broken:
		status.Reason = reasonFault
	case f.result.reason != "" && f.lastSeen <= f.result.at && (f.closed() || l.idleTime(f) >= household.Quiet):
		status.Reason = f.result.reason
	case f.client.paused:
		status.Reason = reasonPaused
	case handedOver && f.handOver.motive == fast:
		status.Reason = reasonFast
	case handedOver && f.handOver.motive == overload, inKernel && !handedOver:
		status.Reason = reasonOverload
	case status.Reason == engine.Helping && !f.client.evidence().Repairing(l.now):
		status.Reason = reasonCopying
	}
	return status
}

func (l *loop) flowState(f *flow) (flowState, bool) {
	if !f.confirmed {
		return flowState{}, false
	}
	status, direction := l.flowStatus(f), "none"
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
		Device:      f.client.name,
		Profile:     string(f.client.configured.Engine.Profile),
		AgeSeconds:  seconds(l.now - f.created),
		IdleSeconds: seconds(l.idleTime(f)),
		Direction:   direction,
		Helped:      status.Reason == engine.Helping,
		Reason:      string(status.Reason),
		Explanation: explain(status.Reason),
		Response:    response(&status),
		InKernel:    l.now < l.inKernelUntil(f),
		Closed:      f.closed(),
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
		for c := range l.table.clients.sample(l.table.clients.len()) {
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

// Status reports on the whole path. The caller fills in the version, and sums up the clients.
func (p *Path) Status() report.Status {
	s := report.Status{LANs: p.LANs(), FlowsByReason: map[string]int{}, Warnings: []report.Warning{}}
	for _, w := range p.loop.steering.View().Warnings {
		s.Warnings = append(s.Warnings, report.Warning(w))
	}
	p.do(func(l *loop) { l.fillStatus(&s) })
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
	s.TCP, s.Counters = new(l.opts.settingsFor(netip.Addr{}, identity{})).watchesTCP(), l.counters.report()
	for why, until := range l.counters.warnUntil {
		if l.now < until {
			s.Warnings = append(s.Warnings, l.counters.warning(cause(why)))
		}
	}
}
