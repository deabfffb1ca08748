package lan

import (
	"cmp"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
)

// Uplinks names the interfaces that have an IPv4 default route, the preferred
// one first.
func Uplinks() []string {
	routes, _ := netlink.RouteList(nil, netlink.FAMILY_V4)
	slices.SortStableFunc(routes, func(a, b netlink.Route) int { return cmp.Compare(a.Priority, b.Priority) })
	var names []string
	for _, route := range routes {
		if route.Dst != nil && Prefix(route.Dst).Bits() != 0 {
			continue
		}
		indexes := []int{route.LinkIndex}
		for _, hop := range route.MultiPath {
			indexes = append(indexes, hop.LinkIndex)
		}
		for _, index := range indexes {
			if i, err := net.InterfaceByIndex(index); err == nil && !slices.Contains(names, i.Name) {
				names = append(names, i.Name)
			}
		}
	}
	return names
}

// Addresses returns the interface's own addresses, each with its prefix length.
func Addresses(name string) []netip.Prefix {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return nil
	}
	addrs, _ := netlink.AddrList(link, netlink.FAMILY_ALL)
	var prefixes []netip.Prefix
	for _, addr := range addrs {
		prefixes = append(prefixes, Prefix(addr.IPNet))
	}
	return prefixes
}

// Prefix converts from the form that netlink uses.
func Prefix(n *net.IPNet) netip.Prefix {
	addr, _ := netip.AddrFromSlice(n.IP)
	bits, _ := n.Mask.Size()
	return netip.PrefixFrom(addr.Unmap(), bits)
}
