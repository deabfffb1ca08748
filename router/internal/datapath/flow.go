package datapath

import (
	"net/netip"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/netstack/steer"
	"github.com/pemi-router/pemi-router/router/internal/datapath/classify"
	"github.com/pemi-router/pemi-router/router/internal/reporting/judge"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// flowEngine is an [engine.Flow], or a script in tests.
type flowEngine interface {
	Packet(now engine.Time, p engine.Packet, out []engine.Action) (engine.Decision, []engine.Action)
	Echo(now, sent engine.Time, out []engine.Action) []engine.Action
	Tick(now engine.Time, out []engine.Action) []engine.Action
	Deadline() (engine.Time, bool)
	OldestKept() engine.PacketID
	Suspend(out []engine.Action) []engine.Action
	Needed(now engine.Time) bool
	Status(now engine.Time) engine.Status
}

// flow is one UDP four-tuple, QUIC or not. What each packet touches comes first.
type flow struct {
	client *client
	// engine is nil until the flow may be QUIC, and after a panic.
	engine   flowEngine
	lastSeen engine.Time
	// confirmed says that the flow is QUIC, and broken that it caused a panic.
	confirmed, broken, suspended bool
	// sender is the side that the engine last took data from.
	sender     engine.Side
	timer      timer
	kept, held shelf
	claim      claim
	handOver   handOver
	backlog    tally
	traffic    report.Traffic
	witness    judge.Witness
	class      classify.Flow

	id           uint64
	ends         steer.Flow
	created      engine.Time
	publishedRTT [2]time.Duration
	// Where the flow is in the table's list and in its client's.
	slot, clientSlot int
}

// client is one LAN address. It outlives its flows, and so does what the
// engine has learnt about it.
type client struct {
	addr     netip.Addr
	settings Override
	engine   *engine.Client
	servers  servers
	log      *judge.Log
	// surveyed is nil unless a survey has met the client.
	surveyed *surveyed
	flows    slots[flow]
	// quicFlows counts those of flows that are confirmed.
	quicFlows int
	usedQUIC  bool
	lastSeen  engine.Time
	slot      int
	traffic   report.Traffic

	bufferedBytes, heldReplies, records int
	probes                              perSecond
	backlog                             tally
	// inKernelUntil is set when all of the client's traffic has been shed.
	inKernelUntil         engine.Time
	shed                  backoff
	nextReclaim, lastPing engine.Time
	// lastLoss is its last repair or radio failure, or zero.
	lastLoss engine.Time
}

func (c *client) engineClient() *engine.Client {
	if c.engine == nil {
		c.engine = engine.NewClient(c.settings.Engine)
	}
	return c.engine
}

// confirm starts to count a flow as QUIC, its handshake so far included.
func (l *loop) confirm(f *flow) {
	f.confirmed, f.client.usedQUIC = true, true
	f.handOver = handOver{window: l.progress()}
	f.client.quicFlows++
	l.counters.flowsSeen++
	f.client.traffic.Add(&f.traffic)
	l.counters.traffic.Add(&f.traffic)
	l.logFlow(logrus.DebugLevel, f, "new QUIC flow")
}

func (l *loop) countDatagram(f *flow, p engine.Packet) {
	f.suspended = false
	if p.From == engine.LAN {
		l.tally(f, &report.Traffic{PacketsUp: 1, BytesUp: uint64(p.Size)})
	} else {
		l.tally(f, &report.Traffic{PacketsDown: 1, BytesDown: uint64(p.Size)})
	}
}

// tally counts traffic for a flow, its client and the router.
func (l *loop) tally(f *flow, t *report.Traffic) {
	f.traffic.Add(t)
	if f.confirmed {
		f.client.traffic.Add(t)
		l.counters.traffic.Add(t)
	}
}
