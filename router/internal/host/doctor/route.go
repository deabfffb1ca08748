package doctor

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/router/internal/host/lan"
)

// checkWayBack asks the kernel where it would send the answers for a client, and for
// any part of the subnet that another table has a route to.
func (e *exam) checkWayBack(p path) (ok bool) {
	subnet, clients := p.clients, []netip.Addr{p.client()}
	var rivals []netlink.Route
	for _, route := range lan.Routes(p.number) {
		if dst := lan.Prefix(route.Dst); route.Table != unix.RT_TABLE_MAIN && route.Table != unix.RT_TABLE_LOCAL && dst.Overlaps(subnet) {
			if rivals = append(rivals, route); dst.Bits() > subnet.Bits() && dst.Addr() != p.own {
				clients = append(clients, someHost(dst))
			}
		}
	}
	for _, client := range clients {
		out, route := lan.Lookup(p.uplink, p.outside, client)
		if out == p.device || route.Type == unix.RTN_LOCAL || route.Type == unix.RTN_BROADCAST {
			continue
		}
		where := "by " + out
		if out == "" { // a route that refuses does not say which table it is in
			where = "nowhere"
			if i := slices.IndexFunc(rivals, func(r netlink.Route) bool { return r.Type != unix.RTN_UNICAST && lan.Prefix(r.Dst).Contains(client) }); i >= 0 {
				route = rivals[i]
			}
		}
		message := fmt.Sprintf("packets for %s go %s, and not to the clients on %s", client, where, p.device)
		remedy := fmt.Sprintf("find the route with `ip %sroute show table all match %s`, and remove it or give the LAN another subnet", p.flag, client)
		rules, _ := netlink.RuleList(p.number)
		if i := slices.IndexFunc(rules, func(r netlink.Rule) bool { return r.Table == route.Table }); i >= 0 && route.Table != unix.RT_TABLE_MAIN {
			message += fmt.Sprintf(": rule %d looks them up in table %d", rules[i].Priority, route.Table)
			remedy = fmt.Sprintf("sudo ip %srule add to %s lookup main priority %d  # this host then no longer reaches that subnet through table %d",
				p.flag, subnet, max(rules[i].Priority-1, 1), route.Table)
		}
		e.add("route", p.broken, message, remedy)
		return false
	}
	return true
}

// checkWayOut finds a rule or route that refuses the clients' packets, though not the host's own.
func (e *exam) checkWayOut(p path) {
	err := lan.Refusal(p.device, p.client(), p.outside)
	if err == nil {
		return
	}
	level := p.broken
	if rules, _ := netlink.RuleList(p.number); slices.ContainsFunc(rules, func(r netlink.Rule) bool { return r.Mark != 0 }) {
		level = Warn // real packets may carry a mark that takes them past it
	}
	e.add("route", level, fmt.Sprintf("a routing rule or route refuses the %s packets of clients on %s (%v)", p.family.name, p.device, err),
		fmt.Sprintf("sudo ip %srule add iif %s lookup main priority 1  # clients then leave as the main table says; the block may be deliberate, as a VPN's kill switch is",
			p.flag, p.device))
}

// someHost passes over the addresses that a network and its router usually have.
func someHost(prefix netip.Prefix) netip.Addr {
	if next := prefix.Addr().Next(); prefix.Contains(next.Next()) {
		return next.Next()
	}
	return prefix.Addr()
}
