package analyze

import (
	"cmp"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/router/internal/reporting/judge"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// Flow is the result for one flow. The JSON names are a promise, and mean
// what they do in the output of `pemi-router flows`.
type Flow struct {
	// ID counts the input's flows from 1.
	ID int `json:"id"`
	// Protocol is "quic" or "tcp".
	Protocol string `json:"protocol"`
	Client   string `json:"client"`
	Remote   string `json:"remote"`
	// QUICVersion is empty for TCP, and if the handshake was missed.
	QUICVersion     string  `json:"quic_version"`
	Start           string  `json:"start"`
	DurationSeconds float64 `json:"duration_seconds"`
	// Direction is "download", "upload" or "none".
	Direction   string `json:"direction"`
	PacketsDown uint64 `json:"packets_down"`
	PacketsUp   uint64 `json:"packets_up"`
	BytesDown   uint64 `json:"bytes_down"`
	BytesUp     uint64 `json:"bytes_up"`

	// The mean of the engine's estimates, from the point of capture to each end;
	// zero if it had none.
	LANRTTMs   float64 `json:"lan_rtt_ms"`
	WANRTTMs   float64 `json:"wan_rtt_ms"`
	ReplyRatio float64 `json:"reply_ratio"`

	Flowlets          Flowlets     `json:"flowlets"`
	FlowletsByTimeout []CurvePoint `json:"flowlets_by_timeout"`
	SuspectedLost     uint64       `json:"suspected_lost"`
	// LossShare is SuspectedLost as a share of the sender's packets.
	LossShare float64 `json:"loss_share"`

	// TCP is nil for QUIC.
	TCP      *report.TCP `json:"tcp,omitempty"`
	Recorded *Recorded   `json:"recorded,omitempty"`
	Verdict

	evidence   judge.Evidence
	clockFault string
}

// Flowlets gives the sizes of the engine's flowlets, in packets.
type Flowlets struct {
	Count  uint64  `json:"count"`
	Mean   float64 `json:"mean"`
	Median int     `json:"median"`
	P90    int     `json:"p90"`
	Max    int     `json:"max"`
}

// CurvePoint is the mean flowlet that a fixed timeout would give.
type CurvePoint struct {
	TimeoutMs  float64 `json:"timeout_ms"`
	Packets    float64 `json:"packets"`
	DurationMs float64 `json:"duration_ms"`
}

// Recorded is what the router itself did to a flow of a trace.
type Recorded struct {
	FlowID        uint64 `json:"flow_id"`
	SuspectedLost uint64 `json:"suspected_lost"`
	Copies        uint64 `json:"copies"`
	Repaired      uint64 `json:"repaired"`
}

// Summary is the result for the whole input.
type Summary struct {
	// Format is "pcap", "pcapng" or "trace".
	Format    string `json:"format"`
	Records   uint64 `json:"records"`
	Datagrams uint64 `json:"udp_datagrams"`
	Flows     int    `json:"quic_flows"`
	Segments  uint64 `json:"tcp_segments"`
	TCPFlows  int    `json:"tcp_flows"`
	// Unanswered counts the Initials that drew no answer. They are not flows.
	Unanswered uint64 `json:"unanswered"`
	// Contents says what a capture with no QUIC flow holds instead.
	Contents string `json:"contents,omitempty"`
	// Truncated says that the input broke off, or was damaged part-way.
	Truncated bool `json:"truncated"`
	Verdict
	FlowletsByTimeout []CurvePoint `json:"flowlets_by_timeout"`
	Warnings          []string     `json:"warnings"`

	byReason map[string]tally
	// brief adds up the flows that are too short to judge alone.
	brief judge.Evidence
	gaps  gaps
	// unseen counts the TCP segments that a capture missed, and oneWay the connections
	// of which it has one direction.
	unseen, oneWay uint64
	// untimed counts the flows with a clock fault. clockFault is that of the one
	// with the most packets, which has seen the most steps.
	untimed, untimedPackets uint64
	clockFault              string
	plotted                 *Flow
	timeline                *timeline
}

// tally sums up the flows with one reason. The verdict is the largest flow's.
type tally struct {
	verdict        Verdict
	flows          int
	bytes, largest uint64
}

func (s *Summary) listed() int { return s.Flows + s.TCPFlows }

func (f *Flow) bytes() uint64 { return f.BytesDown + f.BytesUp }

// sender is the side that sent more bytes.
func (t *tuple) sender() engine.Side {
	if t.bytes[engine.LAN] > t.bytes[engine.WAN] {
		return engine.LAN
	}
	return engine.WAN
}

func (a *analysis) describe(t *tuple) *Flow {
	r := t.run
	if r == nil {
		r = &run{}
	}
	// A trace mostly starts after the handshake, which the router had timed.
	rttMs := func(side engine.Side) float64 {
		return report.Milliseconds(cmp.Or(r.rtt[side].value(), t.recordedRTT[side].value()))
	}
	sender := t.sender()
	f := &Flow{
		ID: t.number, Protocol: report.ProtocolQUIC, Client: t.ends[engine.LAN].String(), Remote: t.ends[engine.WAN].String(),
		QUICVersion: t.version, Start: t.date.UTC().Format(time.RFC3339Nano),
		DurationSeconds: (t.last - t.first).Round(time.Microsecond).Seconds(),
		Direction:       "none",
		PacketsDown:     t.datagrams[engine.WAN], PacketsUp: t.datagrams[engine.LAN],
		BytesDown: t.bytes[engine.WAN], BytesUp: t.bytes[engine.LAN],
		LANRTTMs:   rttMs(engine.LAN),
		WANRTTMs:   rttMs(engine.WAN),
		ReplyRatio: ratio(t.datagrams[sender^1], t.datagrams[sender]),
		Flowlets:   r.sizes.summary(), FlowletsByTimeout: r.gaps[sender].curve(),
		SuspectedLost: r.suspected, LossShare: ratio(r.suspected, r.packets),
		Recorded: t.recorded,
	}
	// The engine's own view is of the latest moment, not of the whole flow.
	if float64(t.bytes[sender]) > a.Engine.DominanceRatio*float64(t.bytes[sender^1]) {
		f.Direction = [...]string{engine.LAN: "upload", engine.WAN: "download"}[sender]
	}
	if f.clockFault = t.clock.fault(r.rtt[engine.LAN].value(), t.version != "" || t.stream != nil); f.clockFault != "" {
		f.LANRTTMs = 0
		if !t.clock.resolves(r.rtt[engine.WAN].value()) {
			f.WANRTTMs = 0
		}
	}
	if f.evidence = r.log.Total; t.tcp {
		a.describeTCP(f, r.tcp)
	}
	f.Verdict = f.judge()
	return f
}

// describeTCP puts exact counts in the place of estimates.
func (a *analysis) describeTCP(f *Flow, c *connection) {
	f.Protocol, f.TCP = report.ProtocolTCP, &report.TCP{}
	if c == nil {
		return
	}
	var unseen uint64
	f.TCP, unseen = c.counts(f.Recorded == nil)
	f.SuspectedLost, f.LossShare = f.TCP.Lost, ratio(f.TCP.Lost, f.TCP.Segments)
	f.evidence.Exposed = max(f.evidence.Exposed-float64(unseen), 0)
	a.summary.unseen += unseen
	if f.Recorded != nil {
		f.TCP.Repaired, f.TCP.Copies = f.Recorded.Repaired, f.Recorded.Copies
	}
}

func (s *Summary) add(f *Flow, t *tuple, plotFlow int) {
	if t.tcp {
		s.TCPFlows++
	} else {
		s.Flows++
	}
	if s.byReason == nil {
		s.byReason = map[string]tally{}
	}
	sum := s.byReason[f.Reason]
	if sum.flows, sum.bytes = sum.flows+1, sum.bytes+f.bytes(); f.bytes() >= sum.largest {
		sum.verdict, sum.largest = f.Verdict, f.bytes()
	}
	s.byReason[f.Reason] = sum
	if f.Reason == judge.TooShort && f.unjudgeable() == (Verdict{}) {
		s.brief.Add(&f.evidence)
	}
	if packets := f.PacketsDown + f.PacketsUp; f.clockFault != "" {
		if s.untimed++; packets > s.untimedPackets {
			s.clockFault, s.untimedPackets = f.clockFault, packets
		}
	}
	if t.run == nil {
		return
	}
	if !t.tcp {
		s.gaps.merge(&t.run.gaps[t.sender()])
	}
	if f.ID == plotFlow || plotFlow == 0 && (s.plotted == nil || f.bytes() > s.plotted.bytes()) {
		s.plotted, s.timeline = f, t.run.timeline
	}
}
