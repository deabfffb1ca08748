package config

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"
)

const (
	fixedSection = "ap.fixed"
	dnsPort      = 53
)

// DHCP is what the access point hands to its clients. A reload applies it.
type DHCP struct {
	LeaseTime time.Duration
	// Pool is the zero value if the file leaves it to [AP.EffectivePool].
	Pool  Pool
	Fixed []FixedAddress
	DNS   []DNSServer
	// DirectDNS has clients ask those servers, rather than us.
	DirectDNS bool
}

// A Pool is the addresses from First to Last.
type Pool struct{ First, Last netip.Addr }

// Contains reports whether addr is one of them.
func (p Pool) Contains(addr netip.Addr) bool { return !addr.Less(p.First) && !p.Last.Less(addr) }

func (p Pool) String() string {
	if !p.First.IsValid() {
		return ""
	}
	return p.First.String() + "-" + p.Last.String()
}

// A FixedAddress is always given to the same device, and resolves by its name.
type FixedAddress struct {
	Name, MAC string
	Address   netip.Addr
}

// A DNSServer is written without its port if that is the usual one.
type DNSServer struct{ netip.AddrPort }

func (s DNSServer) String() string {
	if s.Port() == dnsPort {
		return s.Addr().String()
	}
	return s.AddrPort.String()
}

func (d *DHCP) settings() []setting {
	pool := typed(&d.Pool, `a range such as "192.168.73.100-192.168.73.199"`, parsePool, func(p Pool) string { return quote(p.String()) })
	return []setting{
		{key: "ap.pool", value: pool, help: "The addresses to lease. Empty means .8 to .191 of a /24, or the like."},
		{key: "ap.lease_time", value: duration(&d.LeaseTime, 2*time.Minute, 30*24*time.Hour), help: "How long a DHCP lease lasts."},
		{key: "ap.dns", value: list(&d.DNS, `a list of IP addresses, with a port if need be: "127.0.0.1:5335"`, parseDNSServer),
			help: "The DNS servers for clients, as address or address:port. Empty means this host's own."},
		{key: "ap.dns_direct", value: boolean(&d.DirectDNS), help: "Hand those servers to the clients, so that they see who asks."},
	}
}

func parsePool(raw any) (Pool, bool) {
	from, to, _ := strings.Cut(fmt.Sprint(raw), "-")
	first, _ := parseAddress(strings.TrimSpace(from))
	last, _ := parseAddress(strings.TrimSpace(to))
	return Pool{first, last}, raw == "" || first.Is4() && last.Is4() && !last.Less(first)
}

// parseDNSServer also takes a port after "#", as dnsmasq and Pi-hole write it.
func parseDNSServer(s string) (DNSServer, bool) {
	if addr, ok := parseAddress(s); ok {
		return DNSServer{netip.AddrPortFrom(addr, dnsPort)}, true
	}
	if host, port, found := strings.Cut(s, "#"); found {
		s = net.JoinHostPort(host, port)
	}
	server, err := netip.ParseAddrPort(s)
	addr, ok := parseAddress(server.Addr().String())
	return DNSServer{netip.AddrPortFrom(addr, server.Port())}, err == nil && ok && server.Port() != 0
}

// hostName starts with a letter, since dnsmasq would read "12h" as a lease's length.
var hostName = regexp.MustCompile(`^[A-Za-z]([A-Za-z0-9-]{0,61}[A-Za-z0-9])?$`)

func (f *FixedAddress) setting() setting {
	mac := typed(&f.MAC, "", func(raw any) (string, bool) { return parseMAC(fmt.Sprint(raw)) }, quote)
	address := typed(&f.Address, "", func(raw any) (netip.Addr, bool) { return parseAddress(fmt.Sprint(raw)) },
		func(a netip.Addr) string { return quote(a.String()) })
	v := record(field{"mac", mac}, field{"address", address})
	v.want = `a table such as { mac = "02:00:5e:00:53:01", address = "192.168.73.5" }`
	return setting{key: joinKey(fixedSection, f.Name), value: v}
}

// addFixedAddress says what is wrong with the entry, if anything.
func (p *parser) addFixedAddress(name string, raw any) string {
	if _, known := find(p.settings, joinKey("ap", name)); known {
		return p.unknown(fixedSection, name, raw)
	}
	if !hostName.MatchString(name) {
		return fmt.Sprintf("%.60q under [ap.fixed]: want a host name, of letters, digits and hyphens, that starts with a letter", name)
	}
	if slices.Contains([]string{"ignore", "infinite", "wpad", "localhost"}, strings.ToLower(name)) {
		return fmt.Sprintf("%q under [ap.fixed] has a meaning of its own in DHCP or DNS: choose another name", name)
	}
	fixed := FixedAddress{Name: name}
	s := fixed.setting()
	if !s.set(raw) || fixed.MAC == "" || !fixed.Address.IsValid() {
		return fmt.Sprintf("%s: want %s", s.key, s.want)
	}
	for _, part := range []string{name, fixed.MAC, fixed.Address.String()} {
		if !p.first(joinKey(fixedSection, part)) {
			return fmt.Sprintf("%s is given twice under [ap.fixed]", part)
		}
	}
	p.config.AP.Fixed = append(p.config.AP.Fixed, fixed)
	return ""
}

// nth returns the address that is n above the subnet's own.
func (a AP) nth(n uint32) netip.Addr {
	raw := a.Address.Masked().Addr().As4()
	binary.BigEndian.PutUint32(raw[:], binary.BigEndian.Uint32(raw[:])+n)
	return netip.AddrFrom4(raw)
}

func (a AP) subnetSize() uint32 { return 1 << (32 - a.Address.Bits()) }

// Hosts returns every address that a host on the subnet may have.
func (a AP) Hosts() Pool { return Pool{a.nth(1), a.nth(a.subnetSize() - 2)} }

// EffectivePool is Pool, or one that leaves room at both ends for addresses set by hand.
func (a AP) EffectivePool() Pool {
	if a.Pool.First.IsValid() {
		return a.Pool
	}
	return Pool{a.nth(max(1, a.subnetSize()/32)), a.nth(a.subnetSize()*3/4 - 1)}
}

// checkDHCP checks the keys against the subnet and each other.
func (a *AP) checkDHCP() error {
	hosts, pool, own := a.Hosts(), a.EffectivePool(), a.Address.Addr()
	if !hosts.Contains(pool.First) || !hosts.Contains(pool.Last) || pool == (Pool{own, own}) {
		return fmt.Errorf("ap.pool = %q: want clients' addresses in the subnet of ap.address, within %s", pool, hosts)
	}
	for _, f := range a.Fixed {
		if !hosts.Contains(f.Address) || f.Address == own {
			return fmt.Errorf("ap.fixed.%s has the address %s: want one within %s, other than the router's", f.Name, f.Address, hosts)
		}
	}
	if !a.DirectDNS {
		return nil
	}
	for _, server := range a.DNS {
		if server.Port() != dnsPort {
			return fmt.Errorf("ap.dns_direct cannot hand out %s, since clients ask on port 53 alone", server)
		}
		if !server.Addr().IsGlobalUnicast() {
			return fmt.Errorf("ap.dns_direct cannot hand out %s, which clients cannot reach: for a server on this host, give %s", server, own)
		}
	}
	if !slices.ContainsFunc(a.DNS, func(s DNSServer) bool { return s.Addr().Is4() }) {
		return errors.New("ap.dns_direct needs an IPv4 address in ap.dns")
	}
	return nil
}
