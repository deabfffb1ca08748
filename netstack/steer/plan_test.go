package steer

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/pemi-router/pemi-router/netstack/steer/internal/bpf"
)

// homeHost has an uplink, eth0, and a LAN, wlan0.
func homeHost() *host {
	h := &host{}
	h.add("eth0", "198.51.100.7/24").routes = routesTo("0.0.0.0/0")
	h.add("wlan0", "192.168.4.1/24", "192.168.4.2/24", "fd04::1/64", "fe80::4/64")
	return h
}

func (h *host) add(name string, addrs ...string) *link {
	index := len(h.links) + 1
	l := &link{
		device: device{name, index}, up: true, framing: ethernet,
		mac: net.HardwareAddr{2, 0, 0, 0, 0, byte(index)}, addrs: mustPrefixes(addrs...),
	}
	h.links = append(h.links, l)
	return l
}

// enslave makes br0 of the named links, with the first's addresses and routes.
func (h *host) enslave(names ...string) {
	first, br := h.named(names[0]), h.add("br0")
	br.bridge, br.addrs, br.routes = true, first.addrs, first.routes
	for _, name := range names {
		port := h.named(name)
		port.master, port.addrs, port.routes = br.index, nil, nil
	}
}

func planFor(h *host, lans ...string) (*plan, *View) {
	return newPlan(h, Config{LANs: lans})
}

func TestLANThatCannotBeSteeredSaysWhy(t *testing.T) {
	for _, c := range []struct {
		change func(*host)
		state  State
		cause  string
	}{
		{func(h *host) { h.named("wlan0").name = "wlan1" }, Absent, "no interface wlan0"},
		{func(h *host) { h.named("wlan0").up = false }, Down, "wlan0 is down"},
		{func(h *host) { h.named("wlan0").addrs = mustPrefixes("fe80::4/64", "10.0.0.1/32") }, NoAddress, "no subnet"},
		{func(h *host) { h.named("wlan0").framing = unknownFraming }, Refused, "not Wi-Fi, Ethernet"},
		{func(h *host) { h.enslave("eth0", "wlan0") }, Refused, "to the uplink"},
		{func(h *host) { h.enslave("wlan0"); h.named("br0").addrs = nil }, NoAddress, "bridge br0"},
		{func(h *host) { h.named("wlan0").noEgressHook = true }, Refused, "`ingress` qdisc"},
	} {
		h := homeHost()
		c.change(h)
		p, view := planFor(h, "wlan0")
		if len(p.edges) != 0 || view.LANs[0].State != c.state || len(view.Warnings) != 1 ||
			!strings.Contains(view.Warnings[0].Message, c.cause) || view.Warnings[0].Remedy == "" {
			t.Errorf("want %s because of %q, got %d edges and %+v", c.state, c.cause, len(p.edges), view)
		}
	}
}

func TestPortsOfOneBridgeShareAnEdge(t *testing.T) {
	h := homeHost()
	h.add("wlan1")
	h.add("eth1")
	h.enslave("wlan0", "wlan1", "eth1")
	p, view := planFor(h, "wlan0", "wlan1")
	if len(p.edges) != 1 || p.edges[0].device.name != "br0" || len(p.edges[0].ports) != 3 || len(view.Warnings) != 0 {
		t.Errorf("got the edges %+v and the warnings %v, want br0 with three ports", p.edges, view.Warnings)
	}
}

func TestSecondLANInTheSameSubnetIsRefused(t *testing.T) {
	h := homeHost()
	h.add("wlan1", "192.168.0.1/16")
	if _, view := planFor(h, "wlan0", "wlan1"); view.LANs[0].State != Attached || view.LANs[1].State != Refused {
		t.Errorf("got %+v, want the first attached and the second refused", view.LANs)
	}
}

func TestFlowOffloadIsNamed(t *testing.T) {
	h := homeHost()
	h.offloadedBy = "fw4"
	p, view := planFor(h, "wlan0")
	if len(p.edges) != 1 || len(view.Warnings) != 1 || !strings.Contains(view.Warnings[0].Message, "fw4") {
		t.Errorf("got %d edges and the warnings %v, want the LAN steered and the table named", len(p.edges), view.Warnings)
	}
}

func TestOnlyClientsAndFarEndsAreSteered(t *testing.T) {
	h := homeHost()
	h.named("wlan0").routes = routesTo("192.168.4.128/26", "192.168.0.0/16")
	p, _ := newPlan(h, Config{LANs: []string{"wlan0"}, Exclude: mustPrefixes("192.168.4.8/31", "fd00::/8")})
	placeOf := func(text string) bpf.SteerPlace {
		addr := netip.MustParseAddr(text)
		return p.places.of(addr, addr.BitLen())
	}
	for addr, want := range map[string]bool{
		"192.168.4.10": false, "192.168.4.130": false, "192.168.5.1": false,
		"192.168.4.1": true, "192.168.4.2": true, "192.168.4.9": true, "192.168.4.255": true, "fd04::a": true, "192.169.5.1": true,
	} {
		if place := placeOf(addr); (place.Lan == 0 || place.Excluded != 0) != want {
			t.Errorf("%s excluded as a client: %v, want %v", addr, !want, want)
		}
	}
	for addr, want := range map[string]bool{
		"198.51.100.8": false, "192.169.5.1": false, "64:ff9b::1": false,
		"198.51.100.7": true, "192.168.4.10": true, "192.168.5.1": true, "255.255.255.255": true, "224.0.0.251": true, "ff02::fb": true, "fe80::9": true,
	} {
		if (placeOf(addr).Inside != 0) != want {
			t.Errorf("%s excluded as a far end: %v, want %v", addr, !want, want)
		}
	}
}

func TestViewTellsDirections(t *testing.T) {
	_, view := planFor(homeHost(), "wlan0")
	client, far := netip.MustParseAddr("192.168.4.10"), netip.MustParseAddr("203.0.113.1")
	for _, c := range []struct {
		src, dst netip.Addr
		want     Direction
	}{{client, far, Upstream}, {far, client, Downstream}, {client, client.Next(), Astray}, {far, far.Next(), Astray}} {
		if got := view.Direction(c.src, c.dst); got != c.want {
			t.Errorf("Direction(%v, %v) = %v, want %v", c.src, c.dst, got, c.want)
		}
	}
	if lan, own := view.Locate(netip.MustParseAddr("fd04::a")); lan.Name != "wlan0" || own.String() != "fd04::1" {
		t.Errorf("Locate gave %v and %v, want wlan0 and fd04::1", lan, own)
	}
}

func TestARouteThatCoversAnotherLANBringsNoClients(t *testing.T) {
	h := homeHost()
	h.add("eth1", "10.5.0.1/24").routes = routesTo("192.168.0.0/16", "172.16.0.0/12")
	h.named("wlan0").routes = []route{{prefix: netip.MustParsePrefix("192.168.4.0/24")}}
	_, view := planFor(h, "eth1", "wlan0")
	for addr, want := range map[string]string{"192.168.4.9": "wlan0", "172.16.0.9": "eth1", "192.168.9.9": ""} {
		if lan, _ := view.Locate(netip.MustParseAddr(addr)); (lan == nil) != (want == "") || lan != nil && lan.Name != want {
			t.Errorf("%s is on %+v, want %q", addr, lan, want)
		}
	}
}

func TestARouteThatCoversTheLANsOwnSubnetBringsClients(t *testing.T) {
	h := homeHost()
	wlan := h.named("wlan0")
	wlan.routes = routesTo("192.168.4.0/24", "192.168.4.128/25", "192.168.0.0/20", "fd04::/64", "fd04::/48")
	p, view := planFor(h, "wlan0")
	for _, client := range mustPrefixes("192.168.7.9/32", "192.168.4.200/32", "fd04:0:0:7::9/128") {
		if lan, _ := view.Locate(client.Addr()); lan == nil || p.places.of(client.Addr(), client.Bits()).Lan != uint32(wlan.index) {
			t.Errorf("%s is no client", client.Addr())
		}
	}
	if routed := p.edges[0].routed; len(routed) != 2 {
		t.Errorf("routes within the subnets count against the bound: %v", routed)
	}
}

func routesTo(prefixes ...string) (routes []route) {
	for _, prefix := range mustPrefixes(prefixes...) {
		routes = append(routes, route{prefix: prefix})
	}
	return routes
}

func TestRoutesBeyondTheBoundAreNamed(t *testing.T) {
	h := homeHost()
	for i := range maxRouted + 1 {
		if _, view := planFor(h, "wlan0"); len(view.Warnings) > 0 {
			t.Fatalf("with %d routes: %v", i, view.Warnings)
		}
		h.named("wlan0").routes = append(h.named("wlan0").routes, routesTo(fmt.Sprintf("10.9.%d.0/24", i))...)
	}
	if p, view := planFor(h, "wlan0"); len(p.edges[0].routed) != maxRouted || len(view.Warnings) != 1 || view.Warnings[0].Code != "many-routes" {
		t.Errorf("%d routes are steered, with the warnings %v", len(p.edges[0].routed), view.Warnings)
	}
}

// PPP gives each end a single address, and only a route says where the other is.
func TestPointToPointLinkServesItsPeer(t *testing.T) {
	h := homeHost()
	ppp := h.add("ppp0", "10.64.0.1/32")
	ppp.framing, ppp.mac, ppp.routes = bare, nil, routesTo("10.64.0.2/32")
	p, view := planFor(h, "ppp0")
	peer := netip.MustParseAddr("10.64.0.2")
	if lan, own := view.Locate(peer); lan == nil || !lan.Tunnel || own != peer.Prev() || p.places.of(peer, 32).Lan != uint32(ppp.index) {
		t.Errorf("the peer is on %+v, and probed from %v", lan, own)
	}
}
