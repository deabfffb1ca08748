package steer

import "net/netip"

// Direction says which way a diverted packet travels.
type Direction uint8

// The directions. Steering never diverts an Astray packet, but one may be
// under way while a LAN's addresses change; write it back like any other.
const (
	Astray Direction = iota
	Upstream
	Downstream
)

// State says whether a LAN is being steered.
type State string

// The states of a LAN. Only Attached is steered; all others are waited out.
const (
	Attached  State = "attached"
	Absent    State = "absent"
	Down      State = "down"
	NoAddress State = "no-address"
	Refused   State = "refused"
)

// LAN is one configured interface, as last seen.
type LAN struct {
	Name  string
	State State
	// Device is the interface that holds the addresses: Name, or its bridge.
	Device string
	// Prefixes holds our own addresses on the LAN, each with its prefix length.
	Prefixes []netip.Prefix
	// Tunnel says that the link has no Ethernet header.
	Tunnel bool

	routed []route
}

// Warning is a standing problem. It goes away with its cause.
type Warning struct {
	Code    string
	Message string
	Remedy  string
}

// View is a snapshot of steering. It is never modified, and its methods do not
// allocate.
type View struct {
	// LANs is in the order of [Config.LANs].
	LANs     []LAN
	Warnings []Warning
	// EchoID is the identifier that probes must carry. Echo replies that bear
	// it come out of the TUN and go no further.
	EchoID uint16
}

// Locate returns the attached LAN that addr is on or is routed through, and our own
// address there, which is the source for a probe to addr. lan is nil if there is
// none. To probe a host outside the LANs, use the client's address as the
// source, so that the probe takes the flow's own way through firewall and NAT.
// A probe can go only the way that a diverted packet of that client has gone.
func (v *View) Locate(addr netip.Addr) (lan *LAN, own netip.Addr) {
	for i := range v.LANs {
		for _, prefix := range v.LANs[i].Prefixes {
			if prefix.Contains(addr) {
				return &v.LANs[i], prefix.Addr()
			}
		}
	}
	for i := range v.LANs {
		for _, r := range v.LANs[i].routed {
			if r.prefix.Contains(addr) {
				return &v.LANs[i], r.own
			}
		}
	}
	return nil, netip.Addr{}
}

// Direction tells which way a packet read from the TUN travels. A forged
// address cannot mislead it: a packet is diverted only if exactly one of its
// addresses is on a LAN, and only at that LAN's edge in that direction.
func (v *View) Direction(src, dst netip.Addr) Direction {
	from, _ := v.Locate(src)
	to, _ := v.Locate(dst)
	switch {
	case from != nil && to == nil:
		return Upstream
	case from == nil && to != nil:
		return Downstream
	}
	return Astray
}
