package lan

import (
	"cmp"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// narrowestHalf is the longest prefix of a route to the internet: 2000::/3 is all of IPv6.
const narrowestHalf = 3

// standIns are reserved for examples and benchmarks (RFC 5737, 2544, 3849, 9637).
var standIns = map[int][]string{
	netlink.FAMILY_V4: {"203.0.113.1", "192.0.2.1", "198.51.100.1", "198.19.255.1"},
	netlink.FAMILY_V6: {"2001:db8:ffff::1", "3fff:fff::1"},
}

// Outside returns an address that stands for the internet in route lookups: one
// that this host has no particular route to. Nothing is sent to it.
func Outside(family int) (addr netip.Addr) {
	for _, text := range standIns[family] {
		addr = netip.MustParseAddr(text)
		matched, _ := netlink.RouteGetWithOptions(addr.AsSlice(), &netlink.RouteGetOptions{FIBMatch: true})
		if len(matched) == 0 || Prefix(matched[0].Dst).Bits() <= narrowestHalf {
			break
		}
	}
	return addr
}

// Routes lists the routes of every table, with one entry for each next hop.
func Routes(family int) (routes []netlink.Route) {
	all, _ := netlink.RouteListFiltered(family, &netlink.Route{}, netlink.RT_FILTER_TABLE)
	for _, route := range all {
		if route.MultiPath == nil {
			routes = append(routes, route)
		}
		for _, hop := range route.MultiPath {
			route.LinkIndex, route.Gw = hop.LinkIndex, hop.Gw
			routes = append(routes, route)
		}
	}
	return routes
}

// Uplinks names the host's ways out, the preferred one first. A VPN may have taken
// the default route, so any of these counts, in any table: a route to a large part of
// the internet, an IPv4 gateway outside our own subnet, and an IPv4 address on lease.
func Uplinks(own netip.Prefix) []string {
	var indexes []int
	routes := Routes(netlink.FAMILY_ALL)
	slices.SortStableFunc(routes, func(a, b netlink.Route) int {
		return cmp.Or(a.Family-b.Family, Prefix(a.Dst).Bits()-Prefix(b.Dst).Bits(), a.Priority-b.Priority)
	})
	for _, route := range routes {
		gateway, _ := netip.AddrFromSlice(route.Gw)
		// Any client of ours can advertise a route, so that counts only on a host with no other.
		if route.Protocol == unix.RTPROT_RA && (len(indexes) > 0 || slices.Contains(Addresses(NameOf(route.LinkIndex)), own)) {
			continue
		}
		if gateway = gateway.Unmap(); route.Type == unix.RTN_UNICAST && (Prefix(route.Dst).Bits() <= narrowestHalf || gateway.Is4() && !own.Contains(gateway)) {
			indexes = append(indexes, route.LinkIndex)
		}
	}
	addrs, _ := netlink.AddrList(nil, netlink.FAMILY_V4)
	for _, addr := range addrs {
		if addr.Flags&unix.IFA_F_PERMANENT == 0 {
			indexes = append(indexes, addr.LinkIndex)
		}
	}
	return namesOf(indexes)
}

// NameOf is empty if there is no interface with that index.
func NameOf(index int) string {
	if i, err := net.InterfaceByIndex(index); err == nil {
		return i.Name
	}
	return ""
}

func namesOf(indexes []int) (names []string) {
	seen := map[int]bool{}
	for _, index := range indexes {
		if !seen[index] && NameOf(index) != "" {
			names = append(names, NameOf(index))
		}
		seen[index] = true
	}
	return names
}

// SharesUplink reports an interface on the same wire as an uplink: one of them is a
// macvlan or the like on the other, or PPPoE runs over it. A VLAN is a wire of its own.
func SharesUplink(name string, uplinks []string) bool {
	sessions, _ := os.ReadFile("/proc/net/pppoe") // each line ends in its device
	for line := range strings.Lines(string(sessions)) {
		if fields := strings.Fields(line); len(fields) == 3 {
			uplinks = append(slices.Clip(uplinks), fields[2])
		}
	}
	own := wire(name)
	return slices.ContainsFunc(uplinks, func(uplink string) bool { return wire(uplink) == own })
}

func wire(name string) string {
	link, err := netlink.LinkByName(name)
	if err != nil || link.Attrs().NetNsID >= 0 || !slices.Contains([]string{"macvlan", "macvtap", "ipvlan", "ipvtap"}, link.Type()) {
		return name
	}
	return NameOf(link.Attrs().ParentIndex)
}

// Tunnels names those that some IPv4 route leads into.
func Tunnels() []string {
	var indexes []int
	for _, route := range Routes(netlink.FAMILY_V4) {
		indexes = append(indexes, route.LinkIndex)
	}
	return slices.DeleteFunc(namesOf(indexes), func(name string) bool { return !IsTunnel(name) })
}

// IsTunnel reports an interface that needs another one to carry it.
func IsTunnel(name string) bool {
	link, err := netlink.LinkByName(name)
	return err == nil && slices.Contains([]string{"tuntap", "wireguard", "ovpn", "ovpn-dco", "xfrm", "vti", "sit", "ipip", "gre"}, link.Type())
}

// Lookup asks the kernel how it would route a packet for dst that came in by a device
// from src, which takes in every rule. If it will not say, as while forwarding is off, or
// with no device, the answer is for a packet of the host's own. Out is empty if there is no route.
func Lookup(device string, src, dst netip.Addr) (out string, route netlink.Route) {
	for _, from := range []*netlink.RouteGetOptions{{Iif: device, SrcAddr: src.AsSlice()}, nil} {
		if routes, err := netlink.RouteGetWithOptions(dst.AsSlice(), from); err == nil && len(routes) > 0 {
			if link, err := net.InterfaceByIndex(routes[0].LinkIndex); err == nil {
				return link.Name, routes[0]
			}
		}
	}
	return "", route
}

// Refusal returns the kernel's reason if it will not route a packet for dst that came in
// by a device from src.
func Refusal(device string, src, dst netip.Addr) error {
	_, err := netlink.RouteGetWithOptions(dst.AsSlice(), &netlink.RouteGetOptions{Iif: device, SrcAddr: src.AsSlice()})
	return err
}

// IsLocal reports one of this host's own addresses.
func IsLocal(addr netip.Addr) bool {
	_, route := Lookup("", netip.Addr{}, addr)
	return route.Type == unix.RTN_LOCAL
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

// Prefix converts from the form that netlink uses, in which a default route may have none.
func Prefix(n *net.IPNet) netip.Prefix {
	if n == nil {
		return netip.PrefixFrom(netip.IPv4Unspecified(), 0)
	}
	addr, _ := netip.AddrFromSlice(n.IP)
	bits, _ := n.Mask.Size()
	return netip.PrefixFrom(addr.Unmap(), bits)
}
