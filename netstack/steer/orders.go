package steer

import (
	"net/netip"
	"sync"
	"time"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/netstack/steer/internal/bpf"
)

const (
	// Lease is how long steering lasts after a call to [Steering.Renew].
	Lease = time.Second
	// RenewEvery is how often a live packet loop should call [Steering.Renew].
	RenewEvery = 250 * time.Millisecond
)

// Flow is a four-tuple as it appears on the LAN, of UDP or of TCP.
type Flow struct {
	Client, Remote netip.AddrPort
	TCP            bool
}

// orders is room for the keys and values of the packet loop's orders, which then
// need no allocation. An order fails only after Close, when none matters.
type orders struct {
	sync.Mutex
	slot     uint32
	anyLossy uint64
	until    uint64
	client   bpf.SteerAddress
	flow     bpf.SteerFlow
	bypass   bpf.SteerBypass
}

// Renew starts or extends the lease: nothing is diverted without it. Call it
// from the packet loop, every [RenewEvery], so that traffic goes back to the
// kernel when the loop stops. Like the other orders in this file it has taken
// effect when it returns, and it neither blocks nor allocates.
func (s *Steering) Renew() {
	if !s.broken.Load() {
		s.lease(Lease)
	}
}

// Pause ends the lease at once. Packets that are written back still get through.
func (s *Steering) Pause() { s.lease(0) }

func (s *Steering) lease(d time.Duration) {
	o := &s.orders
	o.Lock()
	defer o.Unlock()
	o.slot, o.until = 0, after(d)
	put(s.kernel.programs.Lease, &o.slot, &o.until)
}

// Bypass leaves a flow to the kernel for d. If too many are, the one
// that has been silent for longest comes back sooner.
func (s *Steering) Bypass(flow Flow, d time.Duration) {
	s.bypass(flow, bpf.SteerBypass{Until: after(d)})
}

// BypassQUIC is like Bypass, and has the flow counted as QUIC meanwhile.
func (s *Steering) BypassQUIC(flow Flow, d time.Duration) {
	s.bypass(flow, bpf.SteerBypass{Until: after(d), Quic: 1})
}

// Reclaim ends a flow's bypass.
func (s *Steering) Reclaim(flow Flow) { s.bypass(flow, bpf.SteerBypass{}) }

func (s *Steering) bypass(flow Flow, value bpf.SteerBypass) {
	o := &s.orders
	o.Lock()
	defer o.Unlock()
	o.flow, o.bypass = bpf.Flow(flow.Client, flow.Remote, flow.TCP), value
	put(s.kernel.programs.Bypassed, &o.flow, &o.bypass)
}

// BypassClient is like Bypass for all flows of one client, new ones included. A d of 0 ends it.
func (s *Steering) BypassClient(client netip.Addr, d time.Duration) {
	s.forClient(s.kernel.programs.Shed, client, d)
}

// SteerTCP diverts a client's TCP for d from now, but for its bypassed flows. A d of 0 ends it.
func (s *Steering) SteerTCP(client netip.Addr, d time.Duration) {
	s.forClient(s.kernel.programs.Lossy, client, d)
	o := &s.orders
	o.Lock()
	defer o.Unlock()
	o.slot, o.anyLossy = 1, max(o.anyLossy, after(d))
	put(s.kernel.programs.Lease, &o.slot, &o.anyLossy)
}

func (s *Steering) forClient(m *ebpf.Map, client netip.Addr, d time.Duration) {
	o := &s.orders
	o.Lock()
	defer o.Unlock()
	o.client, o.until = bpf.Address(client), after(d)
	put(m, &o.client, &o.until)
}

func put[K, V any](m *ebpf.Map, key *K, value *V) {
	_ = m.Put(unsafe.Pointer(key), unsafe.Pointer(value))
}

// after is a time on the programs' clock, or zero for no time at all.
func after(d time.Duration) uint64 {
	var now unix.Timespec
	if d <= 0 || unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) != nil {
		return 0
	}
	return uint64(now.Nano()) + uint64(d)
}
