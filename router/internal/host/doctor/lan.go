package doctor

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/router/internal/config"
	"github.com/pemi-router/pemi-router/router/internal/host/ap"
	"github.com/pemi-router/pemi-router/router/internal/host/lan"
	"github.com/pemi-router/pemi-router/router/internal/host/radio"
)

// A network is a LAN as the host routes it.
type network struct {
	name string
	// device has the addresses: name, or the bridge that it is a port of.
	device string
	// subnets holds the first of each family.
	subnets []subnet
	// tunnel says that it has no broadcasts, and so no DHCP.
	tunnel bool
	// planned says that `up` will give it its address, forwarding and NAT.
	planned bool
}

// A subnet is where clients are. On a tunnel, our own address may be outside it.
type subnet struct {
	own     netip.Addr
	clients netip.Prefix
}

// subnetsOf falls back on a route through the device, for an address that stands alone.
func subnetsOf(device string) (subnets []subnet) {
	addresses := slices.DeleteFunc(lan.Addresses(device), func(p netip.Prefix) bool { return !p.Addr().IsGlobalUnicast() })
	add := func(own netip.Addr, clients netip.Prefix) {
		if !slices.ContainsFunc(subnets, func(s subnet) bool { return s.own.Is4() == own.Is4() }) {
			subnets = append(subnets, subnet{own, clients})
		}
	}
	for _, own := range addresses {
		if !own.IsSingleIP() {
			add(own.Addr(), own.Masked())
		}
	}
	for _, own := range addresses {
		for _, route := range lan.Routes(familyOf(own.Addr()).number) {
			if dst := lan.Prefix(route.Dst); route.Table == unix.RT_TABLE_MAIN && dst.Addr().IsGlobalUnicast() && dst != own && lan.NameOf(route.LinkIndex) == device {
				add(own.Addr(), dst)
			}
		}
	}
	return subnets
}

// hosts yields the first addresses that clients may have.
func (s subnet) hosts(yield func(netip.Addr) bool) {
	const most = 1024
	// Only a point-to-point prefix has no addresses of its own at either end (RFC 3021).
	addr, whole := s.clients.Addr(), s.clients.Bits() >= s.own.BitLen()-1
	for i := 0; i < most && s.clients.Contains(addr); i, addr = i+1, addr.Next() {
		if addr != s.own && (whole || i > 0 && s.clients.Contains(addr.Next())) && !yield(addr) {
			return
		}
	}
}

// checkNames asks the servers that the access point's clients depend on.
func (e *exam) checkNames(ctx context.Context) {
	cfg := e.Config.AP
	// A server that is to answer on the LAN's address cannot until `up` has added that.
	if !cfg.Enabled() || e.running == nil && slices.ContainsFunc(cfg.DNS, func(s config.DNSServer) bool { return cfg.Address.Contains(s.Addr()) }) {
		return
	}
	if problem := cmp.Or(ap.CheckResolver(cfg), ap.TryResolvers(ctx, cfg)); problem != nil {
		e.add("dns", Fail, problem.Message, problem.Remedy)
	} else {
		e.ok("dns", "a server for the clients' lookups answers")
	}
}

// checkLANs finds the LANs as `up` does, or has done.
func (e *exam) checkLANs() []network {
	var networks []network
	names := e.Config.Datapath.LANs
	switch {
	case e.running != nil && len(e.running.LANs) > 0:
		names = nil
		for _, served := range e.running.LANs {
			names = append(names, served.Name)
		}
	case e.Config.AP.Enabled():
		networks = e.checkAccessPoint()
	case len(names) == 0:
		name, problem := lan.Detect("")
		if problem != nil {
			e.add("lan", Fail, problem.Message, problem.Remedy)
			return nil
		}
		names = []string{name}
	}
	for _, name := range names {
		if slices.ContainsFunc(networks, func(n network) bool { return n.name == name }) {
			continue
		}
		if n, usable := e.checkLAN(name); usable {
			networks = append(networks, n)
		}
	}
	return networks
}

func (e *exam) checkAccessPoint() []network {
	name, problems := ap.Check(e.Config.AP)
	for _, problem := range problems {
		switch problem.Code {
		case "rfkill": // checkRadios says it
		case "port-taken":
			e.add("ports", Fail, problem.Message, problem.Remedy)
		default:
			e.add("ap", Fail, problem.Message, problem.Remedy)
		}
	}
	if name == "" {
		return nil
	}
	if len(problems) == 0 {
		e.ok("ap", "%s can serve %s", name, e.Config.AP.Address)
	}
	if len(problems) == 0 && e.privileged {
		e.ok("ports", "53 and 67 are free on %s", name)
	}
	return []network{{name: name, device: name, subnets: []subnet{{e.Config.AP.Address.Addr(), e.Config.AP.Address.Masked()}}, planned: true}}
}

func (e *exam) checkLAN(name string) (n network, usable bool) {
	if problem := lan.Missing(name); problem != nil {
		e.add("lan", Fail, problem.Message, problem.Remedy)
		return n, false
	}
	n = network{name: name, device: name}
	link, err := netlink.LinkByName(name)
	if err != nil || link.Attrs().Flags&net.FlagUp == 0 {
		e.add("lan", Fail, name+" is down", "start your hotspot, or run `sudo ip link set "+name+" up`")
		return n, false
	}
	if master, err := net.InterfaceByIndex(link.Attrs().MasterIndex); err == nil {
		n.device = master.Name
	}
	n.subnets, n.tunnel = subnetsOf(n.device), link.Attrs().Flags&net.FlagBroadcast == 0
	if len(n.subnets) == 0 {
		e.add("lan", Fail, n.device+" has no subnet, so it routes for nobody", "start your hotspot, or let the router serve it with `sudo pemi-router init`")
		return n, false
	}
	e.ok("lan", "%s has %s, for clients in %s", n.device, n.subnets[0].own, n.subnets[0].clients)
	return n, true
}

func (e *exam) checkRadios(networks []network) {
	radios, _ := radio.Interfaces()
	for _, device := range radios {
		if i := slices.IndexFunc(networks, func(n network) bool { return n.name == device.Name }); i >= 0 {
			e.checkRadio(device, networks[i].planned)
		}
	}
}

func (e *exam) checkRadio(device radio.Interface, planned bool) {
	if problem := ap.CheckRFKill(device); problem != nil {
		e.add("radio", Fail, problem.Message, problem.Remedy)
	} else if abilities, _ := device.Abilities(); abilities.AP {
		e.ok("radio", "%s supports AP mode and is switched on", device.Name)
	}
	if problem := ap.CheckNextBoot(device.Name); problem != nil && planned {
		e.add("radio", Warn, problem.Message, problem.Remedy)
	}
	country, wanted := radio.Country(), e.Config.AP.Country
	switch {
	case planned && wanted != "" && wanted != country:
		e.ok("country", "`up` will set %s", wanted)
		return // the rules in force say nothing about the channel
	case country == radio.WorldDomain:
		e.add("country", Warn, "no country is set, so the radio keeps to the channels and power that are legal everywhere",
			"set ap.country in the config file, or run `sudo iw reg set` with your country's code")
	default:
		e.ok("country", "the radio follows the rules of %s", country)
	}
	if !planned {
		return
	}
	if problem := ap.CheckChannel(e.Config.AP, device); problem != nil {
		e.add("radio", Fail, problem.Message, problem.Remedy)
	}
}
