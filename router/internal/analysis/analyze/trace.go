package analyze

import (
	"io"
	"math"
	"net/netip"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/router/internal/analysis/recorder"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
	"github.com/pemi-router/pemi-router/router/internal/trace"
)

// traceSource replays a trace. A trace has no payloads, but it holds what the
// classifier made of them.
type traceSource struct {
	*analysis
	records          *trace.Reader
	missing, orphans uint64
}

func openTrace(a *analysis, in io.Reader) (source, error) {
	records, err := trace.NewReader(in)
	if err != nil {
		return nil, err
	}
	a.summary.Format = "trace"
	// The router says when a flow ends: it may have a longer timeout, or leave the flow to
	// the kernel for a while. One that makes room is described again before it resumes.
	a.flows.bounds = bounds{mostAwake: recorder.MaxDescribed, mostAsleep: recorder.MaxDescribed, silence: math.MaxInt64}
	return &traceSource{analysis: a, records: records}, nil
}

func (s *traceSource) step() error {
	r, err := s.records.Next()
	if err != nil {
		return err
	}
	s.now = max(s.now, r.Time)
	k := key{id: r.Flow}
	switch {
	case r.Type == trace.Flow:
		s.describeFlow(s.flows.touch(k, s.now), &r)
	case r.Type == trace.Gap:
		s.missing += r.Count
		// The records that it swallowed must not pass for losses.
		s.flows.interrupt(func(t *tuple) { t.suspend(s.now) })
	case s.flows.tuples[k] != nil:
		s.event(s.flows.touch(k, s.now), &r)
	case r.Type == trace.Packet, r.Type == trace.Segment:
		s.orphans++
	}
	s.flows.age(s.now)
	return nil
}

func (s *traceSource) describeFlow(t *tuple, r *trace.Record) {
	if t.recorded == nil {
		t.recorded, t.date = &Recorded{FlowID: r.Flow}, s.records.Header.Origin.Add(s.now)
		t.tcp = r.Protocol == report.ProtocolTCP
	}
	// A zone is free text, and a trace may have come from anyone.
	plain := func(end netip.AddrPort) netip.AddrPort {
		return netip.AddrPortFrom(end.Addr().WithZone(""), end.Port())
	}
	t.ends = [2]netip.AddrPort{engine.LAN: plain(r.Client), engine.WAN: plain(r.Remote)}
	t.version = r.QUICVersion
	if r.QUIC || t.tcp {
		s.flows.confirm(t)
	}
}

func (s *traceSource) event(t *tuple, r *trace.Record) {
	switch r.Type {
	case trace.Packet, trace.Segment:
		s.packet(t, r)
	case trace.Echo:
		if t.run != nil && !t.tcp {
			t.run.echo(s.now, r.Sent)
		}
	case trace.Close:
		s.flows.remove(t)
	case trace.Suspend:
		t.suspend(s.now)
	case trace.RTT:
		t.recordedRTT[engine.LAN].add(r.LANRTT)
		t.recordedRTT[engine.WAN].add(r.WANRTT)
	case trace.Suspect:
		t.recorded.SuspectedLost++
	case trace.Resend:
		if t.recorded.Copies++; t.run != nil && t.tcp {
			t.run.replayCopy(s.now, r.Seq)
		}
	case trace.Repaired:
		t.recorded.Repaired++
	}
}

func (s *traceSource) packet(t *tuple, r *trace.Record) {
	switch {
	case t.tcp != (r.Type == trace.Segment):
		s.orphans++
	case t.tcp:
		segment := r.Segment()
		s.summary.Segments++
		t.count(segment.From, segment.Size)
		if s.feedSegment(t, &segment); r.Seq != 0 {
			t.run.tcp.remember(r.Seq, &segment)
		}
	default:
		p := r.Packet()
		s.summary.Datagrams++
		t.count(p.From, p.Size)
		s.feed(t, p)
	}
}

func (s *traceSource) finish() error {
	s.warnOf(s.missing, "record", "the trace lacks %s, because it could not be written fast enough")
	s.warnOf(s.orphans, "packet", "the results leave out %s of flows that the trace does not describe")
	if s.flows.evicted[quicFlow]+s.flows.evicted[tcpFlow] > 0 {
		s.warn("the trace has over %d flows open at once, so some may be listed in several parts", recorder.MaxDescribed)
	}
	return nil
}
