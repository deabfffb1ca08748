package steer

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
)

// plan is the steering that we want, given a host and a Config.
type plan struct {
	edges  []edge
	places places
}

// edge is where a LAN meets the host.
type edge struct {
	// device has the addresses, and downstream packets are diverted as they
	// leave it. Upstream packets are diverted at the ports: the device itself,
	// or the members of a bridge, whose own filters then see them once.
	device device
	ports  []device
	// mac is nil if the link has no Ethernet header.
	mac      net.HardwareAddr
	prefixes []netip.Prefix
	routed   []route
}

// newPlan decides what to steer.
func newPlan(h *host, cfg Config) (*plan, *View) {
	p, view := &plan{}, &View{}
	for _, name := range cfg.LANs {
		lan, warning := p.attach(h, name)
		view.LANs = append(view.LANs, lan)
		if warning != (Warning{}) {
			view.Warnings = append(view.Warnings, warning)
		}
	}
	if h.offloadedBy != "" {
		view.Warnings = append(view.Warnings, Warning{"flow-offload",
			fmt.Sprintf("table %s offloads flows, and those that it sends straight to a bridge port or to hardware get no help", h.offloadedBy),
			"if downloads go missing from `pemi-router flows`, take the LAN out of the flowtable"})
	}
	p.places = sortAddresses(h, p.edges, cfg.Exclude)
	return p, view
}

// attach adds the LAN's edge to the plan, and says what it must leave out.
func (p *plan) attach(h *host, name string) (LAN, Warning) {
	lan := LAN{Name: name}
	not := func(state State, remedy, format string, args ...any) (LAN, Warning) {
		lan.State = state
		return lan, Warning{"lan-" + string(state), fmt.Sprintf(format, args...), remedy}
	}
	named := h.named(name)
	if named == nil {
		return not(Absent, "the router attaches when it appears; `ip link` lists the interfaces", "there is no interface %s", name)
	}
	l := named
	if master := h.indexed(l.master); master != nil && master.bridge {
		l = master
	}
	lan.Device, lan.Tunnel = l.name, l.framing == bare
	prefixes := subnets(l.addrs)
	routed := h.routed(l, prefixes)
	rival := slices.IndexFunc(p.edges, func(e edge) bool { return e.device != l.device && overlap(e.prefixes, prefixes) })
	switch {
	case l.framing == unknownFraming || l.steersInto:
		return not(Refused, "name the interface that the clients are on", "%s is not Wi-Fi, Ethernet or a plain IP link such as WireGuard or PPP", name)
	case l.bridge && h.onlyUplink(l):
		return not(Refused, "give the clients a subnet of their own and route it",
			"%s bridges its clients to the uplink, so this host does not route their packets", l.name)
	case !named.up || !l.up:
		return not(Down, "the router attaches when it is up", "%s is down", name)
	case len(prefixes)+len(routed) == 0 && l.bridge:
		return not(NoAddress, "give the bridge the clients' gateway address; a plain bridge to the uplink cannot be helped",
			"the bridge %s has no subnet, so this host does not route its clients' packets", l.name)
	case len(prefixes)+len(routed) == 0:
		return not(NoAddress, "the router attaches when it has the clients' gateway address", "%s has no subnet", name)
	case rival >= 0:
		return not(Refused, "give each LAN a subnet of its own", "%s and %s have overlapping subnets", name, p.edges[rival].device.name)
	case l.noEgressHook:
		return not(Refused, "put its filters on a clsact qdisc instead (`tc filter add dev NAME ingress ...`), or use Linux 6.6 or later",
			"%s has an `ingress` qdisc, which on this kernel leaves no hook for the packets that it sends", l.name)
	}
	var warning Warning
	if len(routed) > maxRouted {
		routed, warning = routed[:maxRouted], Warning{"many-routes",
			fmt.Sprintf("%s has more than %d routes to clients outside its subnets, and those behind the rest get no help", name, maxRouted),
			"route one prefix that covers them"}
	}
	if !slices.ContainsFunc(p.edges, func(e edge) bool { return e.device == l.device }) {
		p.edges = append(p.edges, edge{device: l.device, ports: h.ports(l), mac: l.mac, prefixes: prefixes, routed: routed})
	}
	lan.State, lan.Prefixes, lan.routed = Attached, prefixes, routed
	return lan, warning
}

// subnets picks one address of ours in each subnet that can hold clients.
func subnets(addrs []netip.Prefix) []netip.Prefix {
	var picked []netip.Prefix
	for _, addr := range addrs {
		known := slices.ContainsFunc(picked, func(p netip.Prefix) bool { return p.Masked() == addr.Masked() })
		if !known && addr.Addr().IsGlobalUnicast() && !addr.IsSingleIP() {
			picked = append(picked, addr)
		}
	}
	return picked
}

func overlap(a, b []netip.Prefix) bool {
	return slices.ContainsFunc(a, func(p netip.Prefix) bool { return slices.ContainsFunc(b, p.Overlaps) })
}

func (h *host) ports(l *link) []device {
	if !l.bridge {
		return []device{l.device}
	}
	var ports []device
	for _, port := range h.links {
		if port.master == l.index {
			ports = append(ports, port.device)
		}
	}
	return ports
}

// onlyUplink reports whether l has a default route and no other link has.
func (h *host) onlyUplink(l *link) bool {
	isUplink := func(l *link) bool {
		return slices.ContainsFunc(l.routes, func(r route) bool { return r.prefix.Bits() == 0 })
	}
	return isUplink(l) && h.find(func(other *link) bool { return other != l && other.master != l.index && isUplink(other) }) == nil
}
