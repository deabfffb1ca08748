package datapath

import (
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/netstack/packet"
	"github.com/pemi-router/pemi-router/netstack/steer"
	"github.com/pemi-router/pemi-router/netstack/tunnel"
)

// kernel is the TUN, the steering and the meter, in memory.
type kernel struct {
	macs map[netip.Addr][6]byte
	view steer.View
	bell chan struct{}

	sync.Mutex
	queue   []tunnel.Frame
	written []written
	// discard drops what is written, for tests that count allocations.
	discard bool
	// oversleep is added to the next wait, as if the process were stopped.
	oversleep time.Duration
	// readTime is the work that each frame costs.
	readTime          time.Duration
	readErr, writeErr error
	leaseEnds         time.Time
	bypassed          map[any]time.Time // by flow or client address
	watched           map[netip.Addr]time.Time
	counts            map[netip.Addr]steer.Count
	// sent is the LAN's byte counter.
	sent int64
	// overtaken counts the frames that were queued when their flow was bypassed.
	overtaken int
}

type written struct {
	tunnel.Frame
	at time.Time
}

func newKernel() *kernel {
	prefixes := []netip.Prefix{netip.MustParsePrefix("10.0.0.1/8"), netip.MustParsePrefix("fd00::1/64")}
	return &kernel{
		view:     steer.View{EchoID: 77, LANs: []steer.LAN{{Name: "lan0", State: steer.Attached, Prefixes: prefixes}}},
		bell:     make(chan struct{}, 1),
		bypassed: map[any]time.Time{},
		watched:  map[netip.Addr]time.Time{},
		counts:   map[netip.Addr]steer.Count{},
	}
}

func (k *kernel) with(change func()) {
	k.Lock()
	defer k.Unlock()
	change()
}

func (k *kernel) diverts(ends steer.Flow) (yes bool) {
	now := time.Now()
	k.with(func() {
		yes = now.Before(k.leaseEnds) && !now.Before(k.bypassed[ends]) && !now.Before(k.bypassed[ends.Client.Addr()])
		yes = yes && (!ends.TCP || now.Before(k.watched[ends.Client.Addr()]))
	})
	return yes
}

func (k *kernel) Read() (f tunnel.Frame, ok bool, err error) {
	var work time.Duration
	k.with(func() {
		if ok, err = len(k.queue) > 0, k.readErr; ok {
			f, k.queue, work = k.queue[0], k.queue[1:], k.readTime
		}
	})
	time.Sleep(work)
	return f, ok, err
}

func (k *kernel) Write(f tunnel.Frame) (err error) {
	if k.discard {
		return nil
	}
	f.Packet = slices.Clone(f.Packet)
	k.with(func() { k.written, err = append(k.written, written{f, time.Now()}), k.writeErr })
	if udp, ok := packet.Parse(f.Packet); ok && k.view.Direction(udp.Src.Addr(), udp.Dst.Addr()) == steer.Downstream {
		k.with(func() { k.sent += int64(len(f.Packet) + linkHeader) })
	}
	return err
}

func (k *kernel) Wait(d time.Duration) {
	select {
	case <-k.bell:
	case <-time.After(d):
	}
	k.with(func() { d, k.oversleep = k.oversleep, 0 })
	time.Sleep(d)
}

func (k *kernel) Wake() {
	select {
	case k.bell <- struct{}{}:
	default:
	}
}

func (k *kernel) Bypass(ends steer.Flow, d time.Duration) {
	k.with(func() { k.bypassed[ends], k.overtaken = time.Now().Add(d), k.overtaken+len(k.queue) })
}

func (k *kernel) BypassQUIC(ends steer.Flow, d time.Duration) { k.Bypass(ends, d) }

func (k *kernel) SteerTCP(addr netip.Addr, d time.Duration) {
	k.with(func() { k.watched[addr] = time.Now().Add(d) })
}

func (k *kernel) MAC(addr netip.Addr) (mac [6]byte, ok bool) {
	k.with(func() { mac, ok = k.macs[addr] })
	return mac, ok
}

func (k *kernel) Passed(steer.Flow, uint32) bool { return true }

func (k *kernel) Counts() (counts map[netip.Addr]steer.Count) {
	k.with(func() { counts = maps.Clone(k.counts) })
	return counts
}

func (k *kernel) BypassClient(addr netip.Addr, d time.Duration) {
	k.with(func() { k.bypassed[addr] = time.Now().Add(d) })
}

func (k *kernel) Reclaim(ends steer.Flow)        { k.with(func() { delete(k.bypassed, ends) }) }
func (k *kernel) Renew()                         { k.with(func() { k.leaseEnds = time.Now().Add(steer.Lease) }) }
func (k *kernel) Pause()                         { k.with(func() { k.leaseEnds = time.Time{} }) }
func (k *kernel) View() *steer.View              { return &k.view }
func (k *kernel) Changed() <-chan struct{}       { return nil }
func (k *kernel) Reconfigure(steer.Config) error { return nil }
func (k *kernel) Relax(bool)                     {}
func (k *kernel) Offload() bool                  { return true }
func (k *kernel) Close() error                   { return nil }

func (k *kernel) Sent([]steer.LAN) (sent int64) {
	k.with(func() { sent = k.sent })
	return sent
}

// script is an engine that keeps every short packet from the WAN, and
// otherwise does as it is told.
type script struct {
	seen   []engine.Packet
	echoes []time.Duration
	// next is returned by the next call that returns actions.
	next     []engine.Action
	deadline engine.Time
	// hold says which replies to hold; nil is none.
	hold               func(engine.Packet) bool
	packets, replies   engine.PacketID
	oldestKept         engine.PacketID
	repaired           uint64
	rtt                [2]time.Duration
	unneeded, panicked bool
}

func (s *script) actions(out []engine.Action) []engine.Action {
	if s.panicked {
		panic("scripted")
	}
	out, s.next = append(out, s.next...), nil
	return out
}

func (s *script) Packet(_ engine.Time, p engine.Packet, out []engine.Action) (d engine.Decision, _ []engine.Action) {
	s.seen = append(s.seen, p)
	switch {
	case p.Kind != engine.Short:
	case p.From == engine.WAN:
		d = engine.Decision{Data: true, Keep: !p.NoRoom, ID: s.packets}
		s.packets++
	case s.hold != nil && s.hold(p) && !p.NoRoom:
		d = engine.Decision{Hold: true, ID: s.replies}
		s.replies++
	}
	return d, s.actions(out)
}

func (s *script) Echo(now, sent engine.Time, out []engine.Action) []engine.Action {
	s.echoes = append(s.echoes, now-sent)
	return s.actions(out)
}

func (s *script) Tick(_ engine.Time, out []engine.Action) []engine.Action {
	s.deadline = 0
	return s.actions(out)
}

func (s *script) Suspend(out []engine.Action) []engine.Action {
	s.deadline, s.next, s.oldestKept = 0, nil, s.packets
	return s.actions(out)
}

func (s *script) Deadline() (engine.Time, bool) { return s.deadline, s.deadline != 0 }
func (s *script) OldestKept() engine.PacketID   { return s.oldestKept }
func (s *script) Needed(engine.Time) bool       { return !s.unneeded }
func (s *script) Status(engine.Time) engine.Status {
	return engine.Status{Reason: engine.Helping, Repaired: s.repaired, RTT: s.rtt}
}

func holdAll(engine.Packet) bool { return true }

func do(verb engine.Verb, ids ...engine.PacketID) (actions []engine.Action) {
	for _, id := range ids {
		actions = append(actions, engine.Action{Verb: verb, ID: id})
	}
	return actions
}
