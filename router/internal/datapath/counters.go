package datapath

import (
	"fmt"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// warningLifetime is how long a warning stands after its cause was last seen.
const warningLifetime = time.Minute

// cause indexes causes, so that counting needs no map.
type cause uint8

const (
	notQUIC cause = iota
	unparsed
	excluded
	flowLimit
	clientFlowLimit
	clientLimit
	bufferLimit
	heldLimit
	probeLimit
	logLimit
	evicted
	panicked
	overloaded
	frozen
	writeError
	unanswered
	causeCount
)

const raiseLimit = "if the traffic is legitimate, raise the limit under [limits] and reload"

// causes gives a warning to each cause that an operator should hear of.
var causes = [causeCount]struct {
	name            report.Cause
	message, remedy string
}{
	notQUIC:         {name: report.NotQUIC},
	unparsed:        {name: report.Unparsed},
	excluded:        {name: report.Excluded},
	flowLimit:       {report.FlowLimit, "the flow table is full, so some flows go without help", raiseLimit},
	clientFlowLimit: {report.ClientFlowLimit, "a client is at its limit of flows, so some of them go without help", raiseLimit},
	clientLimit:     {report.ClientLimit, "the client table is full, so some clients go without help", raiseLimit},
	bufferLimit:     {report.BufferLimit, "some packets found no buffer, and could not be repaired", raiseLimit},
	heldLimit:       {report.HeldLimit, "too many replies are held, so some repairs come too late", raiseLimit},
	probeLimit:      {report.ProbeLimit, "some probes were not sent, so round-trip times are less exact", raiseLimit},
	logLimit:        {name: report.LogLimit},
	evicted:         {name: report.Evicted},
	panicked:        {report.Panic, "a bug ended help for a flow, which is still forwarded", "report it, with the stack trace from the log"},
	overloaded:      {report.Overload, "the router could not keep up, and left traffic to the kernel", "look for a client that floods, a busy CPU or a CPU quota"},
	frozen:          {name: report.Freeze},
	writeError:      {report.WriteError, "the kernel refused packets from the TUN", "switch offload off, and see the kernel's log"},
	unanswered: {report.OneWay, "the router sees only one direction of a client's flows, and cannot repair them",
		"route both directions through this LAN interface, and look for a flow offload, XDP program or tc filter that takes one past it"},
}

type counters struct {
	traffic, quic                           report.Traffic
	forwarded, flowsSeen, echoes, handOvers uint64
	events                                  [causeCount]uint64
	// warnUntil is when each cause's warning lapses.
	warnUntil      [causeCount]engine.Time
	lastWriteError error
	lastOneWay     oneWay
	tcp            report.TCP
}

// count records n events, and logs their warning unless it stands already.
func (l *loop) count(why cause, n int) {
	c := &l.counters
	c.events[why] += uint64(n)
	if causes[why].message == "" {
		return
	}
	standing := l.now < c.warnUntil[why]
	c.warnUntil[why] = l.now + warningLifetime
	if !standing && l.mayLog(logrus.WarnLevel) {
		l.send(warningLine(c.warning(why)))
	}
}

func (c *counters) warning(why cause) report.Warning {
	w := report.Warning{Code: string(causes[why].name), Message: causes[why].message, Remedy: causes[why].remedy}
	switch why {
	case writeError:
		w.Message = fmt.Sprintf("%s: %v", w.Message, c.lastWriteError)
	case unanswered:
		w.Message = fmt.Sprintf("%s: %v", w.Message, c.lastOneWay)
	}
	return w
}

func (c *counters) report() report.Counters {
	events := make(map[report.Cause]uint64, causeCount)
	for why, n := range c.events {
		events[causes[why].name] = n
	}
	return report.Counters{
		Traffic: c.traffic, QUIC: c.quic, TCP: c.tcp, Forwarded: c.forwarded, FlowsSeen: c.flowsSeen,
		Echoes: c.echoes, HandOvers: c.handOvers, Events: events,
	}
}

// perSecond counts within each whole second of the loop's clock.
type perSecond struct {
	second time.Duration
	count  int
}

// at returns the count of the second that now falls in.
func (p *perSecond) at(now engine.Time) *int {
	if second := now / time.Second; second != p.second {
		*p = perSecond{second: second}
	}
	return &p.count
}
