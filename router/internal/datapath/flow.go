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
	sender engine.Side
	// dscp is that of the last datagram to the client.
	dscp       uint8
	timer      timer
	kept, held shelf
	claim      claim
	handOver   handOver
	backlog    tally
	traffic    report.Traffic
	witness    judge.Witness
	// hidden is the engine's count of losses that a copy sent ahead made good, as last tallied.
	hidden uint64
	class  classify.Flow

	id           uint64
	ends         steer.Flow
	created      engine.Time
	publishedRTT [2]time.Duration
	// Where the flow is in the table's list and in its client's.
	slot, clientSlot int

	result result
}

// client is one device. It outlives its flows, and so does what the
// engine has learnt about it.
type client struct {
	id identity
	// name is id as text.
	name string
	// addrs is never empty, and has the oldest first.
	addrs      []netip.Addr
	nextLookUp engine.Time
	// settings is what was configured, unless the client is paused.
	settings, configured Override
	paused               bool
	metering             metering
	engine               *engine.Client
	watch                watch
	servers              servers
	log                  *judge.Log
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
	l.tallyConfirmed(f, &f.traffic)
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
		l.tallyConfirmed(f, t)
	}
}

func (l *loop) tallyConfirmed(f *flow, t *report.Traffic) {
	f.client.traffic.Add(t)
	f.client.metering.Repairs += t.Repaired
	f.client.metering.Copies += t.Copies
	if l.counters.traffic.Add(t); !f.ends.TCP {
		l.counters.quic.Add(t)
	}
}
