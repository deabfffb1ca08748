package steer

import (
	"net/netip"
	"slices"
)

// maxRouted bounds the routes to clients outside a LAN's subnets. Those beyond get no help.
const maxRouted = 32

// route leads to some of a LAN's clients: a subnet, or what else the host routes through it.
type route struct {
	prefix netip.Prefix
	// own is our address for probes.
	own    netip.Addr
	device int
}

// routed lists the routes by a link that lead outside its own subnets. A link that
// leads to the internet has none, since they could as well be far ends.
func (h *host) routed(l *link, subnets []netip.Prefix) (routes []route) {
	const narrowestUplink = 7
	if slices.ContainsFunc(l.routes, func(r route) bool { return r.prefix.Bits() <= narrowestUplink }) {
		return nil
	}
	for _, r := range l.routes {
		covers := func(subnet netip.Prefix) bool { return subnet.Bits() <= r.prefix.Bits() && subnet.Overlaps(r.prefix) }
		if !r.prefix.Addr().IsGlobalUnicast() || slices.ContainsFunc(subnets, covers) || h.carvedUp(l, r.prefix) {
			continue
		}
		// With proxied neighbours, the LAN may have no address of the family.
		for _, holder := range append([]*link{l}, h.links...) {
			if i := slices.IndexFunc(holder.addrs, func(a netip.Prefix) bool {
				return a.Addr().IsGlobalUnicast() && a.Addr().Is4() == r.prefix.Addr().Is4()
			}); i >= 0 {
				r.own, r.device = holder.addrs[i].Addr(), l.index
				routes = append(routes, r)
				break
			}
		}
	}
	return routes
}

// carvedUp reports that another link has a part of the prefix, so that an address
// in it does not tell where it is.
func (h *host) carvedUp(l *link, prefix netip.Prefix) bool {
	within := func(r route) bool { return r.prefix.Bits() >= prefix.Bits() && prefix.Contains(r.prefix.Addr()) }
	return h.find(func(other *link) bool { return other != l && slices.ContainsFunc(other.routes, within) }) != nil
}

func (e edge) routes() []route {
	routes := slices.Clone(e.routed)
	for _, prefix := range e.prefixes {
		routes = append(routes, route{prefix: prefix, own: prefix.Addr(), device: e.device.index})
	}
	return routes
}
