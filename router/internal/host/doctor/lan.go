package doctor

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"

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
	// addresses holds our first of each family.
	addresses []netip.Prefix
	// planned says that `up` will give it its address, forwarding and NAT.
	planned bool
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
	return []network{{name: name, device: name, addresses: []netip.Prefix{e.Config.AP.Address}, planned: true}}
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
	for _, prefix := range lan.Addresses(n.device) {
		sameFamily := func(p netip.Prefix) bool { return p.Addr().Is4() == prefix.Addr().Is4() }
		if prefix.Addr().IsGlobalUnicast() && !prefix.IsSingleIP() && !slices.ContainsFunc(n.addresses, sameFamily) {
			n.addresses = append(n.addresses, prefix)
		}
	}
	if len(n.addresses) == 0 {
		e.add("lan", Fail, n.device+" has no address, so it routes for nobody", "start your hotspot, or let the router serve it with `sudo pemi-router init`")
		return n, false
	}
	e.ok("lan", "%s has %s", n.device, n.addresses[0])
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
