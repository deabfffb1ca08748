package datapath

import (
	"net/netip"
	"strings"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/netstack/steer"
	"github.com/pemi-router/pemi-router/router/internal/datapath/classify"
	"github.com/pemi-router/pemi-router/router/internal/reporting/judge"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// quicEngine is an [engine.Flow], or a script in tests.
type quicEngine interface {
	flowEngine
	Packet(now engine.Time, p engine.Packet, out []engine.Action) (engine.Decision, []engine.Action)
	Echo(now, sent engine.Time, out []engine.Action) []engine.Action
}

// flowEngine is what the engines for QUIC and for TCP have in common.
type flowEngine interface {
	Tick(now engine.Time, out []engine.Action) []engine.Action
	Deadline() (engine.Time, bool)
	OldestKept() engine.PacketID
	Suspend(out []engine.Action) []engine.Action
	Needed(now engine.Time) bool
	Status(now engine.Time) engine.Status
}

// flow is one four-tuple of TCP or UDP, QUIC or not. What each packet touches comes first.
type flow struct {
	client *client
	// engine is nil while UDP cannot be QUIC, and after a panic.
	engine   flowEngine
	tcp      *tcpFlow
	lastSeen engine.Time
	// confirmed says that both ends speak QUIC or TCP, and broken that the flow caused a panic.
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
	watch    watch
	servers  servers
	log      *judge.Log
	// surveyed is nil unless a survey has met the client.
	surveyed *surveyed
	flows    slots[flow]
	// confirmedFlows counts those of flows that are confirmed.
	confirmedFlows int
	// known says that it has used QUIC or TCP.
	known    bool
	lastSeen engine.Time
	slot     int
	traffic  report.Traffic
	// quicDown counts the IP bytes of QUIC that it received through the loop.
	quicDown uint64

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

// confirm starts to count a flow, its handshake so far included.
func (l *loop) confirm(f *flow) {
	f.confirmed, f.client.known = true, true
	f.handOver = handOver{window: l.progress()}
	f.client.confirmedFlows++
	l.counters.flowsSeen++
	f.client.traffic.Add(&f.traffic)
	l.counters.traffic.Add(&f.traffic)
	l.logFlow(logrus.DebugLevel, f, "new "+strings.ToUpper(f.protocol())+" flow")
}

func (f *flow) protocol() string {
	if f.ends.TCP {
		return report.ProtocolTCP
	}
	return report.ProtocolQUIC
}

func (l *loop) countPackets(f *flow, from engine.Side, packets, bytes int) {
	f.suspended = false
	if from == engine.LAN {
		l.tally(f, &report.Traffic{PacketsUp: uint64(packets), BytesUp: uint64(bytes)})
	} else {
		l.tally(f, &report.Traffic{PacketsDown: uint64(packets), BytesDown: uint64(bytes)})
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
