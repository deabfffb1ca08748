package steer

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/netstack/steer/internal/nft"
)

// The lease and the bypassed flows change many times a second. Doing that by
// netlink would block, and would raise the rule set's generation so often that
// a slow `nft list` or `iptables-restore` of the host's could never finish. So
// we write a frame to our TAP, and a rule there changes the set.

// A control frame is an Ethernet header, a verb and its argument padded to four
// bytes, then a flow laid out as the key of its set.
const (
	controlEtherType = 0x88b5 // IEEE 802's, for local experiments
	controlHeaderLen = 14
	controlFlowAt    = 4
	controlFrameLen  = controlHeaderLen + controlFlowAt + 2*16 + 2*registerSize
)

const (
	verbRenew = iota + 1
	verbPause
	// The rest have 0x10 added for IPv6. The argument of a bypass is its rung.
	verbBypass
	verbBypassClient
	verbReclaim
)

// A rule's timeout is fixed, so bypasses come in rungs, each twice the last.
const (
	shortestBypass = time.Second
	bypassRungs    = 7
)

// Renew starts or extends the lease: nothing is diverted without it. Call it
// from the packet loop, every [RenewEvery], so that traffic goes back to the
// kernel when the loop stops. Like Pause, Bypass and Reclaim it has taken
// effect when it returns, and it neither blocks nor allocates.
func (s *Steering) Renew() {
	if !s.broken.Load() {
		s.control(verbRenew, 0, nil)
	}
}

// Pause ends the lease at once. Packets that are written back still get through.
func (s *Steering) Pause() { s.control(verbPause, 0, nil) }

// Bypass leaves a flow to the kernel for d, rounded down to a power of two from
// 1 to 64 seconds, and returns that time. Beyond [MaxBypassed] flows it has no
// effect.
func (s *Steering) Bypass(flow Flow, d time.Duration) time.Duration {
	return s.bypass(verbBypass, flow, d)
}

// BypassClient is like Bypass for all flows of one client, new ones included.
func (s *Steering) BypassClient(client netip.Addr, d time.Duration) time.Duration {
	return s.bypass(verbBypassClient, Flow{Client: netip.AddrPortFrom(client, 0)}, d)
}

func (s *Steering) bypass(verb byte, flow Flow, d time.Duration) time.Duration {
	var rung byte
	for rung < bypassRungs-1 && shortestBypass<<(rung+1) <= d {
		rung++
	}
	s.control(familyOf(flow.Client.Addr()).verb(verb), rung, &flow)
	return shortestBypass << rung
}

// Reclaim ends a flow's bypass.
func (s *Steering) Reclaim(flow Flow) {
	s.control(familyOf(flow.Client.Addr()).verb(verbReclaim), 0, &flow)
}

func (f *family) verb(verb byte) byte {
	if f == ipv6 {
		return verb + 0x10
	}
	return verb
}

func (s *Steering) control(verb, argument byte, flow *Flow) {
	var frame [controlFrameLen]byte
	binary.BigEndian.PutUint16(frame[controlHeaderLen-2:], controlEtherType)
	frame[controlHeaderLen], frame[controlHeaderLen+1] = verb, argument
	if flow != nil {
		key := frame[:controlHeaderLen+controlFlowAt]
		key, _ = flow.Client.Addr().WithZone("").AppendBinary(key)
		key, _ = flow.Remote.Addr().WithZone("").AppendBinary(key)
		key = append(binary.BigEndian.AppendUint16(key, flow.Client.Port()), 0, 0)
		binary.BigEndian.AppendUint16(key, flow.Remote.Port())
	}
	s.kernel.tap.write(frame[:])
}

func controlRules() []nft.Rule {
	on := func(verb, argument byte, action nft.Rule) nft.Rule {
		return slices.Concat(is(network(0, 2), constant{verb, argument}), action, drop)
	}
	udp := constant{unix.IPPROTO_UDP}
	rules := []nft.Rule{on(verbRenew, 0, update(lease, udp, 0)), on(verbPause, 0, remove(lease, udp))}
	for _, f := range families {
		n := f.addrType.Bytes
		flow := tuple{
			network(controlFlowAt, n), network(controlFlowAt+n, n),
			network(controlFlowAt+2*n, 2), network(controlFlowAt+2*n+registerSize, 2),
		}
		rules = append(rules, on(f.verb(verbReclaim), 0, remove(f.bypassed(), flow)))
		for rung := range byte(bypassRungs) {
			rules = append(rules,
				on(f.verb(verbBypass), rung, update(f.bypassed(), flow, shortestBypass<<rung)),
				on(f.verb(verbBypassClient), rung, update(f.shed(), flow[0], shortestBypass<<rung)))
		}
	}
	return append(rules, drop)
}
