package datapath

import (
	"net/netip"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/netstack/steer"
)

const (
	// A tuple that is not known to be QUIC is forgotten sooner: most are DNS. So is closed TCP.
	unconfirmedTimeout = 10 * time.Second
	// A flow that has been silent this long yields its place at a limit.
	expendableAfter = 10 * time.Second
	clientTimeout   = time.Hour
	// A silent flow's kept packets are worthless to its receiver by now.
	keptTimeout = 2 * time.Second

	// evictionSample is how many entries compete to be evicted.
	evictionSample = 8
	// sweepSample is how many entries one sweep looks at, to stay brief.
	sweepSample = 512
)

// key is a four-tuple as plain bytes, which hash in one go.
type key struct {
	client, remote         [16]byte
	clientPort, remotePort uint16
	bits                   uint16 // tells IPv4 from its IPv6-mapped form
	tcp                    uint16
}

func keyOf(ends steer.Flow) key {
	var tcp uint16
	if ends.TCP {
		tcp = 1
	}
	return key{
		ends.Client.Addr().As16(), ends.Remote.Addr().As16(),
		ends.Client.Port(), ends.Remote.Port(), uint16(ends.Client.Addr().BitLen()), tcp,
	}
}

type table struct {
	byKey   map[key]*flow
	byAddr  map[netip.Addr]*client
	byID    map[identity]*client
	flows   slots[flow]
	clients slots[client]
	lastID  uint64
}

func newTable() table {
	return table{byKey: map[key]*flow{}, byAddr: map[netip.Addr]*client{}, byID: map[identity]*client{}}
}

// admit adds a flow, or returns nil if a limit is met and nothing can yield.
func (l *loop) admit(ends steer.Flow) *flow {
	t := &l.table
	c := l.clientAt(ends.Client.Addr())
	if c == nil {
		return nil
	}
	switch {
	case c.flows.len() >= l.opts.Limits.FlowsPerClient:
		l.count(clientFlowLimit, 1)
		if !l.evictFlow(&c.flows, c) {
			return nil
		}
	case t.flows.len() >= l.opts.Limits.Flows:
		l.count(flowLimit, 1)
		if !l.evictFlow(&t.flows, c) {
			return nil
		}
	}
	t.lastID++
	f := &flow{id: t.lastID, ends: ends, client: c, created: l.now, sender: engine.WAN}
	f.slot, f.clientSlot = t.flows.add(f), c.flows.add(f)
	t.byKey[keyOf(ends)] = f
	return f
}

// evictFlow makes room for a flow of the newcomer. A client never loses a flow
// in use to a client that has more.
func (l *loop) evictFlow(among *slots[flow], newcomer *client) bool {
	const (
		protected = iota
		overShare
		unproven
		stale
	)
	var victim *flow
	worst := protected
	for f := range among.sample(evictionSample) {
		rank := protected
		switch surplus := f.client.flows.len() - newcomer.flows.len(); {
		case l.idleTime(f) >= expendableAfter, f.closed() && f.kept.len() == 0:
			rank = stale
		case !f.confirmed && surplus >= 0 && (f.engine == nil || surplus > 0 || f.client == newcomer):
			rank = unproven
		case surplus > 1:
			rank = overShare
		}
		if rank > worst || rank == worst && victim != nil && f.lastSeen < victim.lastSeen {
			victim, worst = f, rank
		}
	}
	if victim == nil {
		return false
	}
	l.count(evicted, 1)
	l.removeFlow(victim)
	return true
}

// admitClient returns one with no address yet, or nil.
func (l *loop) admitClient(id identity, settings Override) *client {
	t := &l.table
	if t.clients.len() >= l.opts.Limits.Clients {
		l.count(clientLimit, 1)
		var victim *client
		for c := range t.clients.sample(evictionSample) {
			if c.confirmedFlows == 0 && (victim == nil || c.yieldsBefore(victim)) {
				victim = c
			}
		}
		if victim == nil {
			return nil
		}
		l.count(evicted, victim.flows.len())
		l.removeClient(victim)
	}
	c := &client{id: id, name: id.String(), configured: settings, lastSeen: l.now}
	if c.slot = t.clients.add(c); t.byID[id] == nil {
		t.byID[id] = c
	}
	l.applySettings(c)
	return c
}

func (c *client) yieldsBefore(other *client) bool {
	if c.known != other.known {
		return other.known
	}
	return c.lastSeen < other.lastSeen
}

func (l *loop) removeFlow(f *flow) {
	l.suspend(f)
	if len(l.taps) > 0 && (f.engine != nil || f.confirmed) {
		l.publish(f, Event{Type: FlowClosed})
	}
	if f.confirmed {
		f.client.confirmedFlows--
	}
	// A probe or a hand-over may still point here.
	f.engine, f.handOver = nil, handOver{}
	delete(l.table.byKey, keyOf(f.ends))
	l.table.flows.remove(f.slot)
	f.client.flows.remove(f.clientSlot)
}

func (l *loop) removeClient(c *client) {
	l.endWatch(c)
	for f := range c.flows.sample(c.flows.len()) {
		l.removeFlow(f)
	}
	if taken, ok := l.takeMetering(c); ok && len(l.unposted) < l.opts.Limits.Clients {
		l.unposted = append(l.unposted, taken)
	}
	for _, addr := range c.addrs {
		delete(l.table.byAddr, addr)
	}
	if l.table.byID[c.id] == c {
		delete(l.table.byID, c.id)
	}
	l.table.clients.remove(c.slot)
}

// idleTime is how long a flow is known to have been silent. While the kernel
// has it, nothing is known.
func (l *loop) idleTime(f *flow) time.Duration {
	return max(0, l.now-max(f.lastSeen, f.handOver.until))
}

// sweep forgets some of what has timed out, or exceeds a limit that was lowered.
func (l *loop) sweep() {
	t, limits := &l.table, &l.opts.Limits
	for f := range t.flows.sample(sweepSample) {
		switch idle := l.idleTime(f); {
		case idle >= l.opts.IdleTimeout, (!f.confirmed || f.closed()) && idle >= unconfirmedTimeout:
			l.removeFlow(f)
		case t.flows.len() > limits.Flows, f.client.flows.len() > limits.FlowsPerClient:
			l.count(evicted, 1)
			l.removeFlow(f)
		case idle >= keptTimeout && f.held.len() == 0:
			l.forgetKept(f, allPackets)
			f.kept, f.held = shelf{}, shelf{}
		}
	}
	for c := range t.clients.sample(sweepSample) {
		timeout := unconfirmedTimeout
		if c.known {
			timeout = clientTimeout
		}
		if c.flows.len() == 0 && l.now-c.lastSeen >= timeout || t.clients.len() > limits.Clients {
			l.removeClient(c)
		}
	}
}
