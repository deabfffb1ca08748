package steer

import (
	"net/netip"
	"slices"

	"github.com/pemi-router/pemi-router/netstack/steer/internal/bpf"
)

// special holds the addresses that are never the end of a routed flow.
var special = mustPrefixes("0.0.0.0/8", "127.0.0.0/8", "169.254.0.0/16", "224.0.0.0/3", "::/64", "fe80::/10", "ff00::/8")

// places says what each address is to the programs, by its longest prefix.
type places map[netip.Prefix]bpf.SteerPlace

func (p places) of(addr netip.Addr, bits int) bpf.SteerPlace {
	for ; bits >= 0; bits-- {
		if place, ok := p[netip.PrefixFrom(addr, bits).Masked()]; ok {
			return place
		}
	}
	return bpf.SteerPlace{}
}

// paint changes what all the addresses of a prefix are.
func (p places) paint(prefix netip.Prefix, change func(*bpf.SteerPlace)) {
	p[prefix.Masked()] = p.of(prefix.Addr(), prefix.Bits())
	for part, place := range p {
		if part.Bits() >= prefix.Bits() && prefix.Contains(part.Addr()) {
			change(&place)
			p[part] = place
		}
	}
}

// sortAddresses settles which addresses can be a client and which a far end.
func sortAddresses(h *host, edges []edge, exclude []netip.Prefix) places {
	p := places{}
	var routes []route
	for _, e := range edges {
		routes = append(routes, e.routes()...)
	}
	// The most specific route has the last word, as in the kernel.
	slices.SortStableFunc(routes, func(a, b route) int { return a.prefix.Bits() - b.prefix.Bits() })
	for _, r := range routes {
		p.paint(r.prefix, func(place *bpf.SteerPlace) { place.Lan, place.Inside = uint32(r.device), 1 })
	}
	nobody := func(place *bpf.SteerPlace) { place.Lan, place.Inside = 0, 1 }
	for _, prefix := range special {
		p.paint(prefix, nobody)
	}
	for _, e := range edges {
		for _, prefix := range e.prefixes {
			if prefix.Addr().Is4() && prefix.Bits() < 31 {
				p.paint(single(lastAddr(prefix)), nobody)
			}
		}
	}
	for _, prefix := range exclude {
		p.paint(prefix, func(place *bpf.SteerPlace) { place.Excluded = 1 })
	}
	for _, l := range h.links {
		for _, addr := range l.addrs {
			p[single(addr.Addr())] = bpf.SteerPlace{Inside: 1, Own: 1}
		}
	}
	return p
}

func lastAddr(prefix netip.Prefix) netip.Addr {
	b := prefix.Addr().AsSlice()
	for bit := prefix.Bits(); bit < 8*len(b); bit++ {
		b[bit/8] |= 0x80 >> (bit % 8)
	}
	addr, _ := netip.AddrFromSlice(b)
	return addr
}

func single(addr netip.Addr) netip.Prefix { return netip.PrefixFrom(addr, addr.BitLen()) }

func mustPrefixes(texts ...string) []netip.Prefix {
	prefixes := make([]netip.Prefix, len(texts))
	for i, text := range texts {
		prefixes[i] = netip.MustParsePrefix(text)
	}
	return prefixes
}
