// Package devices says who is on the LANs. A device is a MAC address with all its IP
// addresses. Behind a gateway or on a tunnel no MAC address shows, and it is one address.
package devices

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/router/internal/config"
	"github.com/pemi-router/pemi-router/router/internal/host/lan"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// Device is one that is connected now.
type Device struct {
	// MAC is in lower case with colons, or empty.
	MAC string
	// Addresses has IPv4 first and link-local ones last. A station that has just joined has none.
	Addresses []netip.Addr
	LAN       string
	// Name is from [clients], [ap.fixed] or DHCP, in that order. It is untrusted text.
	Name string
	// Profile is from the [clients] entry for one of its addresses, its MAC address or its name. It is
	// empty without one. An entry for a subnet covers addresses, not devices.
	Profile engine.Profile
	// Radio is nil unless it is a station of this host's.
	Radio *report.Radio
}

// ID stays the same for as long as the device does.
func (d Device) ID() string {
	if d.MAC != "" {
		return d.MAC
	}
	return d.Addresses[0].String()
}

// List returns the devices on these LANs, by ID. Seen maps the clients that traffic has lately
// shown to their LANs, for those that are no neighbours. It asks the kernel for one table, and
// each radio for its stations.
func List(cfg *config.Config, lans []string, seen map[netip.Addr]string) []Device {
	return look(cfg, lans).devices(cfg, seen)
}

// Rules gives each address of a device that device's profile, for [config.Config.DatapathOptions].
func Rules(devices []Device) (rules []config.ClientRule) {
	for _, d := range devices {
		for _, addr := range d.Addresses {
			if d.Profile != "" && !addr.IsLinkLocalUnicast() {
				rules = append(rules, config.ClientRule{Prefix: netip.PrefixFrom(addr, addr.BitLen()), Profile: d.Profile})
			}
		}
	}
	return rules
}

func (v view) devices(cfg *config.Config, seen map[netip.Addr]string) []Device {
	byID, taken := map[string]*Device{}, map[netip.Addr]bool{}
	add := func(mac, lan string, addr netip.Addr) {
		if id := cmp.Or(mac, addr.String()); !taken[addr] {
			if byID[id] == nil {
				byID[id] = &Device{MAC: mac, LAN: lan}
			}
			byID[id].Addresses, taken[addr] = append(byID[id].Addresses, addr), true
		}
	}
	for _, s := range v.stations {
		byID[s.Station] = &Device{MAC: s.Station, LAN: s.lan, Radio: &s.Radio}
	}
	for _, n := range v.neighbours {
		if _, sends := seen[n.addr]; byID[n.mac] == nil && (n.present || sends) {
			byID[n.mac] = &Device{MAC: n.mac, LAN: n.lan}
		}
	}
	for _, n := range v.neighbours {
		if byID[n.mac] != nil {
			add(n.mac, n.lan, n.addr)
		}
	}
	// The kernel forgets an idle neighbour sooner than a lease runs out.
	for _, lease := range slices.Backward(v.leases) {
		if d := byID[lease.MAC]; d != nil && !slices.ContainsFunc(d.Addresses, netip.Addr.Is4) && slices.ContainsFunc(v.subnets[d.LAN], contains(lease.Address)) {
			add(d.MAC, d.LAN, lease.Address)
		}
	}
	for addr, lan := range seen {
		add("", lan, addr)
	}
	entries, list := index(cfg, v.leases), make([]Device, 0, len(byID))
	for _, id := range slices.Sorted(maps.Keys(byID)) {
		d := byID[id]
		slices.SortFunc(d.Addresses, func(a, b netip.Addr) int { return cmp.Or(scope(a)-scope(b), a.Compare(b)) })
		entries.describe(d)
		list = append(list, *d)
	}
	return list
}

func contains(addr netip.Addr) func(netip.Prefix) bool {
	return func(p netip.Prefix) bool { return p.Contains(addr) }
}

func scope(addr netip.Addr) int {
	if addr.IsLinkLocalUnicast() {
		return 1
	}
	return 0
}

// A register holds what is written about devices, by address or MAC address.
type register struct {
	rules         map[string]config.ClientRule
	fixed, leased map[string]string
	// called holds the other rules, by name in lower case.
	called map[string]config.ClientRule
}

func index(cfg *config.Config, leases []lan.Lease) register {
	r := register{rules: map[string]config.ClientRule{}, called: map[string]config.ClientRule{}, fixed: map[string]string{}, leased: map[string]string{}}
	for _, rule := range cfg.Clients {
		switch {
		case rule.Prefix.IsSingleIP():
			r.rules[rule.Prefix.Addr().String()] = rule
		case rule.MAC != "":
			r.rules[rule.MAC] = rule
		case rule.Called != "":
			r.called[strings.ToLower(rule.Called)] = rule
		}
	}
	for _, f := range cfg.AP.Fixed {
		r.fixed[f.MAC] = f.Name
	}
	for _, lease := range leases {
		// An address may have changed hands, so it names a device only where no MAC address can.
		if lease.Name != "" {
			r.leased[cmp.Or(lease.MAC, lease.Address.String())] = lease.Name
			r.leased[behindGateway+lease.Address.String()] = lease.Name
		}
	}
	return r
}

const behindGateway = "via "

func (r register) describe(d *Device) {
	apply := func(rule config.ClientRule) {
		d.Name, d.Profile = cmp.Or(d.Name, rule.Name), cmp.Or(d.Profile, rule.Profile)
	}
	leased := r.leased[cmp.Or(d.MAC, behindGateway+d.ID())]
	for _, addr := range d.Addresses {
		apply(r.rules[addr.String()])
		leased = cmp.Or(leased, r.leased[addr.String()])
	}
	apply(r.rules[d.MAC])
	for _, name := range []string{r.fixed[d.MAC], leased} {
		d.Name = cmp.Or(d.Name, r.called[strings.ToLower(name)].Name)
	}
	for _, name := range []string{d.Name, r.fixed[d.MAC], leased} {
		apply(r.called[strings.ToLower(name)])
	}
	d.Name = cmp.Or(d.Name, r.fixed[d.MAC], leased)
}
