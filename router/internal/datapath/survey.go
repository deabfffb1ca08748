package datapath

import (
	"cmp"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/netstack/steer"
	"github.com/pemi-router/pemi-router/router/internal/reporting/judge"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

const (
	// A minute of pings at surveyPace measures a loss of 0.1% to within half. It stays
	// under the 250 answers a second that macOS allows.
	surveyPace, deafPace = 5 * time.Millisecond, 250 * time.Millisecond
	// A client's largest notedFlows are followed, and listedFlows of them reported.
	notedFlows, listedFlows = 16, 5
	// An address that receives less than leastBytes, and no QUIC or TCP download, is left out.
	leastBytes = 64 << 10
)

// ErrSurveying says that only one survey can run at a time.
var ErrSurveying = errors.New("another `pemi-router assess` is running: wait for it, or stop it")

// surveyed is what a survey knows of one client.
type surveyed struct {
	before     judge.Evidence
	quicBefore uint64
	flows      []surveyedFlow
}

type surveyedFlow struct {
	report.AssessedFlow
	remote netip.AddrPort
	took   time.Duration
}

// Survey gathers more evidence than repair needs: meanwhile each client that
// receives QUIC is pinged in line with the data, and clean flows and all TCP are watched.
type Survey struct {
	path   *Path
	began  engine.Time
	before map[netip.Addr]steer.Count
}

// Survey starts one. Its methods are not for concurrent use.
func (p *Path) Survey() (*Survey, error) {
	s, err := &Survey{path: p, before: p.loop.steering.Counts()}, errStopped
	p.do(func(l *loop) {
		if err = ErrSurveying; l.survey != nil {
			return
		}
		l.survey, s.began, err = s, l.now, nil
		for c := range l.table.clients.sample(l.table.clients.len()) {
			if c.known {
				s.of(c)
				l.startWatch(c)
				l.reclaim(c, func(f *flow) bool { return f.handOver.motive == unneeded })
			}
		}
	})
	return s, err
}

// Close ends the survey.
func (s *Survey) Close() {
	s.path.do(func(l *loop) {
		l.survey = nil
		for c := range l.table.clients.sample(l.table.clients.len()) {
			if c.surveyed != nil {
				c.surveyed = nil
				c.engineClient().Hurry(false)
			}
		}
	})
}

// of runs on the loop.
func (s *Survey) of(c *client) *surveyed {
	if c.surveyed == nil {
		c.surveyed = &surveyed{before: c.evidence().Total, quicBefore: c.quicDown}
		c.engineClient().Hurry(true)
	}
	return c.surveyed
}

func (l *loop) surveyPing(f *flow) {
	c, pace := f.client, surveyPace
	if l.survey.of(c); c.evidence().Deaf() {
		pace = deafPace
	}
	if l.now >= c.lastPing+pace && l.probe(f, engine.LAN, true) {
		l.tally(f, &report.Traffic{Probes: 1})
	}
}

func (s *surveyed) noteFlow(f *flow, status *engine.Status, bytes uint64, took time.Duration) {
	i := slices.IndexFunc(s.flows, func(noted surveyedFlow) bool { return noted.ID == f.id })
	if i < 0 {
		slices.SortFunc(s.flows, largerFirst)
		i = min(len(s.flows), notedFlows-1)
		s.flows = append(s.flows[:i], surveyedFlow{AssessedFlow: report.AssessedFlow{ID: f.id, Protocol: f.protocol()}, remote: f.ends.Remote})
	}
	noted := &s.flows[i]
	noted.BytesDown, noted.took, noted.Response = noted.BytesDown+bytes, noted.took+took, response(status)
	noted.LANRTTMs, noted.WANRTTMs = report.Milliseconds(status.RTT[engine.LAN]), report.Milliseconds(status.RTT[engine.WAN])
}

func largerFirst(a, b surveyedFlow) int { return cmp.Compare(b.BytesDown, a.BytesDown) }

// findings is a client's part of a survey.
type findings struct {
	id       identity
	addr     netip.Addr
	down     steer.Bytes
	evidence judge.Evidence
	flows    []surveyedFlow
	// quic is the IP bytes of QUIC that crossed the loop, which the kernel counts as UDP.
	quic uint64
}

func (l *loop) findings(c *client) (findings, bool) {
	s := c.surveyed
	if s == nil {
		return findings{}, false
	}
	return findings{id: c.id, addr: c.addrs[0], evidence: c.log.Total.Since(&s.before), flows: slices.Clone(s.flows), quic: c.quicDown - s.quicBefore}, true
}

// mix sorts what the kernel counted for the client.
func (f *findings) mix(down steer.Bytes, settings Override) judge.Mix {
	quic := min(f.quic, down.UDP)
	mix := judge.Mix{QUIC: float64(down.QUIC + quic), TCP: float64(down.TCP), Other: float64(down.UDP - quic + down.Other)}
	if !settings.watchesTCP() {
		mix.TCP, mix.Other = 0, mix.Other+mix.TCP
	}
	return mix
}

// Result judges each client that has had traffic so far, on the named LANs or on all.
func (s *Survey) Result(lans []string) report.Assessment {
	byID := map[identity]*findings{}
	var opts Options
	s.path.do(func(l *loop) { opts = l.opts })
	walk(s.path, &s.path.loop.table.clients, (*loop).findings, func(f *findings) {
		if other := byID[f.id]; other == nil || other.evidence.Bytes < f.evidence.Bytes {
			byID[f.id] = new(*f)
		}
	})
	for addr, count := range s.path.loop.steering.Counts() {
		id, down := identify(s.path.loop.steering, addr), since(count, s.before[addr]).Down
		if down.Total() == 0 || opts.settingsFor(addr, id).Exclude {
			continue
		}
		f := cmp.Or(byID[id], &findings{id: id, addr: addr})
		if byID[id] = f; addr.Less(f.addr) {
			f.addr = addr
		}
		f.down = steer.Bytes{TCP: f.down.TCP + down.TCP, UDP: f.down.UDP + down.UDP, QUIC: f.down.QUIC + down.QUIC, Other: f.down.Other + down.Other}
	}
	result := report.Assessment{Seconds: seconds(time.Since(s.path.Origin()) - s.began), Clients: []report.Assessed{}}
	var all []judge.Weighed
	for _, found := range slices.SortedFunc(maps.Values(byID), func(a, b *findings) int { return a.addr.Compare(b.addr) }) {
		lan, _ := s.path.loop.steering.View().Locate(found.addr)
		down, settings := found.down, opts.settingsFor(found.addr, found.id)
		idle := len(found.flows) == 0 && down.Total() < leastBytes
		if lan == nil || len(lans) > 0 && !slices.Contains(lans, lan.Name) || idle || settings.Exclude {
			continue
		}
		mix := found.mix(down, settings)
		client := found.assess(mix)
		client.LAN = lan.Name
		result.Clients = append(result.Clients, client)
		all = append(all, judge.Weighed{Judgement: client.Judgement, Bytes: max(found.evidence.Bytes, float64(down.Total()))})
	}
	result.Overall = judge.Overall(all)
	return result
}

func (f *findings) assess(mix judge.Mix) report.Assessed {
	e := &f.evidence
	client := report.Assessed{
		ID: f.id.String(), Address: f.addr.String(), Judgement: judge.Judge(e, mix), Flows: []report.AssessedFlow{},
		BytesDown: uint64(max(e.Bytes-e.TCPBytes, 0)), TCPBytesDown: uint64(e.TCPBytes), Segments: uint64(e.Segments), LostSegments: uint64(e.LostSegments),
		Pings: uint64(e.Pings), LostPings: uint64(e.LostPings), Repaired: uint64(e.Repairs),
	}
	if share, ok := mix.Share(); ok {
		tcpShare, _ := mix.TCPShare()
		client.QUICShare, client.TCPShare = &share, &tcpShare
	}
	slices.SortFunc(f.flows, largerFirst)
	for _, flow := range f.flows[:min(len(f.flows), listedFlows)] {
		flow.Remote, flow.Mbit = flow.remote.String(), float64(flow.BytesDown)*8e-6/max(flow.took, time.Millisecond).Seconds()
		client.Flows = append(client.Flows, flow.AssessedFlow)
	}
	return client
}
