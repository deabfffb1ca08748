package doctor

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"

	"github.com/pemi-router/pemi-router/router/internal/host/lan"
)

// A family holds what differs between IPv4 and IPv6.
type family struct {
	name string
	// number is for netlink, and flag for the ip command.
	number int
	flag   string
	// forwarding is the sysctl that the remedy names.
	forwarding string
	// broken is the level of a fault. Clients get by without IPv6.
	broken Level
}

var (
	ipv4 = family{"IPv4", netlink.FAMILY_V4, "", "net.ipv4.ip_forward", Fail}
	ipv6 = family{"IPv6", netlink.FAMILY_V6, "-6 ", "net.ipv6.conf.all.forwarding", Warn}
)

func familyOf(addr netip.Addr) family {
	if addr.Is4() {
		return ipv4
	}
	return ipv6
}

// A path is the way of one LAN's clients to the internet, in one family.
type path struct {
	network
	family
	subnet
	uplink string
	// outside stands for the internet.
	outside netip.Addr
}

// client returns an address on the LAN that is not ours.
func (p path) client() netip.Addr {
	for addr := range p.hosts {
		return addr
	}
	return p.clients.Addr()
}

func (e *exam) checkRouting(networks []network) {
	rules := e.readFirewall()
	for _, n := range networks {
		for _, s := range n.subnets {
			p := path{network: n, family: familyOf(s.own), subnet: s}
			p.outside = lan.Outside(p.number)
			forwards := e.checkUplink(&p) && e.checkForwarding(p)
			// A way back that is diverted can make the kernel refuse the way out too.
			if !p.planned && p.uplink != "" && e.checkWayBack(p) && forwards {
				e.checkWayOut(p)
			}
			if rules != nil {
				e.checkFirewall(rules, p)
			}
		}
	}
	e.checkAdvertisements()
}

func (e *exam) checkUplink(p *path) bool {
	switch p.uplink, _ = lan.Lookup(p.device, p.client(), p.outside); p.uplink {
	case "":
		e.add("uplink", p.broken, "there is no "+p.family.name+" default route", "connect this host to the internet")
		return false
	case p.device:
		p.uplink = ""
		e.add("uplink", p.broken, fmt.Sprintf("the %s default route leads out of the LAN, %s", p.family.name, p.device),
			"name the interface that clients are on, and let this host route between it and the uplink")
		return false
	}
	e.ok("uplink", "%s from %s leaves by %s", p.family.name, p.device, p.uplink)
	return true
}

func (e *exam) checkForwarding(p path) bool {
	on := lan.Sysctl("ipv6/conf/all/forwarding") == "1"
	if p.family == ipv4 {
		on = lan.Sysctl("ipv4/conf", p.device, "forwarding") == "1" && lan.Sysctl("ipv4/conf", p.uplink, "forwarding") == "1"
	}
	remedy := fmt.Sprintf("sudo sysctl -w %s=1", p.forwarding)
	switch {
	case on:
		e.ok("forwarding", "%s forwarding is on", p.family.name)
		return true
	case p.planned:
		e.ok("forwarding", "`up` will turn it on")
		return false
	case p.family == ipv6 && lan.Sysctl("ipv6/conf", p.uplink, "accept_ra") == "1":
		remedy = fmt.Sprintf("sudo sysctl -w net/ipv6/conf/%s/accept_ra=2 %s=1", p.uplink, p.forwarding)
	case p.family == ipv4 && lan.Sysctl("ipv4/ip_forward") == "1":
		remedy = fmt.Sprintf("sudo sysctl -w net/ipv4/conf/%s/forwarding=1 net/ipv4/conf/%s/forwarding=1", p.device, p.uplink)
	}
	e.add("forwarding", p.broken, p.family.name+" forwarding is off", remedy+"  # this host then routes between its networks, as far as its firewall allows")
	return false
}

// checkAdvertisements finds an uplink that has stopped listening for its IPv6
// router because forwarding was turned on.
func (e *exam) checkAdvertisements() {
	for _, uplink := range lan.Uplinks(e.Config.AP.Address) {
		if lan.Sysctl("ipv6/conf", uplink, "forwarding") != "1" || lan.Sysctl("ipv6/conf", uplink, "accept_ra") != "1" {
			continue
		}
		routes, _ := netlink.RouteList(nil, netlink.FAMILY_V6)
		if !slices.ContainsFunc(routes, func(r netlink.Route) bool { return r.Gw != nil }) {
			e.add("forwarding", Warn, "with IPv6 forwarding on, "+uplink+" ignores router advertisements and has no IPv6 default route",
				"sudo sysctl -w net/ipv6/conf/"+uplink+"/accept_ra=2")
		}
	}
}
