package steer

import (
	"net/netip"
	"slices"

	"github.com/pemi-router/pemi-router/netstack/steer/internal/bpf"
)

// Bytes counts IP packets by protocol, with the headers of a merged packet once. QUIC is
// what passed under [Steering.BypassQUIC], and UDP all other UDP.
type Bytes struct{ TCP, UDP, QUIC, Other uint64 }

// Total is the sum over the protocols.
func (b Bytes) Total() uint64 { return b.TCP + b.UDP + b.QUIC + b.Other }

func (b *Bytes) add(more bpf.SteerBytes) {
	*b = Bytes{b.TCP + more.Tcp, b.UDP + more.Udp, b.QUIC + more.Quic, b.Other + more.Other}
}

// Count is what one address has exchanged with or through the host, steered or not,
// without what we added. Beyond some 4,000 addresses, the one that has been silent
// for longest starts again from zero.
type Count struct {
	Up, Down Bytes
	// Segments counts the TCP segments with data that went down.
	Segments uint64
}

func sum(perCPU []bpf.SteerCount) (c Count) {
	for _, part := range perCPU {
		c.Up.add(part.Up)
		c.Down.add(part.Down)
		c.Segments += part.Segments
	}
	return c
}

// Counts returns the count of each address. It is too slow for the packet loop.
func (s *Steering) Counts() map[netip.Addr]Count {
	s.mu.Lock() // keeps Close away
	defer s.mu.Unlock()
	counts := map[netip.Addr]Count{}
	if s.closed {
		return counts
	}
	var key bpf.SteerAddress
	var perCPU []bpf.SteerCount
	for all := s.kernel.programs.Counts.Iterate(); all.Next(&key, &perCPU); {
		counts[key.Addr()] = sum(perCPU)
	}
	return counts
}

// Passed reports that a TCP download's byte has gone to the LAN, with no gap after it. If the kernel
// has lost track of the connection, it has not.
func (s *Steering) Passed(flow Flow, seq uint32) bool {
	streams, key := s.kernel.programs.Streams, bpf.Flow(flow.Client, flow.Remote, true)
	var stream bpf.SteerStream
	return streams.Lookup(uint32(flow.Client.Port())%streams.MaxEntries(), &stream) == nil &&
		stream.ClientPort == key.ClientPort && stream.RemotePort == key.RemotePort && seq-stream.Since < stream.Next-stream.Since
}

// MAC returns the MAC address of a client on an Ethernet link, as the host last addressed it.
// A client that is routed through another has none.
func (s *Steering) MAC(client netip.Addr) (mac [6]byte, ok bool) {
	lan, _ := s.View().Locate(client)
	if lan == nil || lan.Tunnel || !slices.ContainsFunc(lan.Prefixes, func(p netip.Prefix) bool { return p.Contains(client) }) {
		return mac, false
	}
	var pin bpf.SteerPin
	key := bpf.Address(client)
	if s.kernel.programs.Receivers.Lookup(&key, &pin) == nil {
		return [6]byte(pin.Envelope.Macs[:6]), true
	}
	err := s.kernel.programs.Senders.Lookup(&key, &pin)
	return [6]byte(pin.Envelope.Macs[6:]), err == nil
}
