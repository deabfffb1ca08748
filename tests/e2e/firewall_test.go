package e2e

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/google/nftables/xt"

	"github.com/pemi-router/pemi-router/netstack/packet"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// expectStoppedUp checks that the client's packet is dropped after the TUN.
func (n *network) expectStoppedUp(f udpFlow, why string) {
	n.t.Helper()
	n.throughTUN(1, func() {
		f.client.send(f.dial, []byte("forbidden"))
		f.server.expectNothing(why)
	})
}

func TestWhatTheFirewallDropsStaysDropped(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		n := newNetwork(t, testbed.Options{}).up()
		f := n.flow(ipv6)
		up, _ := n.expectSteered(f)
		type ban struct {
			at    hookAt
			match []expr.Any
		}
		for name, ban := range map[string]ban{
			"interface":      {atForward, ifIn(lanName)},
			"address":        {atPrerouting, ifFrom(f.client.addr.Addr())},
			"port":           {atForward, ifToPort(f.dial.Port())},
			"state":          {atForward, ifEstablished},
			"device ingress": {atLANIngress, ifUDP},
		} {
			chain := n.addChain("ban", ban.at, ruleOf(ban.match, thenDrop))
			n.expectStoppedUp(f, "it is banned upstream by "+name)
			chain.remove()
		}
		for name, ban := range map[string]ban{
			"interface":     {atForward, ifOut(lanName)},
			"address":       {atPrerouting, ifFrom(f.dial.Addr())},
			"port":          {atForward, ifToPort(f.client.addr.Port())},
			"device egress": {atLANEgress, ifUDP},
		} {
			chain := n.addChain("ban", ban.at, ruleOf(ban.match, thenDrop))
			f.server.send(up.from, []byte("forbidden"))
			f.client.expectNothing("it is banned downstream by " + name)
			chain.remove()
		}
		n.expectSteered(f)

		routeThrough(t, n.Server, n.uplinkAddr(ipv6))
		if got := n.fewestCrossingsOf(func() {
			n.flow(ipv6).server.send(f.client.addr, []byte("uninvited"))
			f.client.expectNothing("no client asked for it")
		}); got != 0 {
			t.Errorf("a packet that the firewall dropped entered the TUN, from where it could be copied")
		}
	})
}

func TestRulesOnMACAddressesKeepTheirEffect(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		n := newNetwork(t, testbed.Options{Clients: 2}).up()
		good, bad := n.flow(ipv6), openFlow(t, n.Clients[1], n.Server, ipv6)
		goodMAC, badMAC := macOf(t, n.Client), macOf(t, n.Clients[1])
		iptablesMAC := xt.Unknown(slices.Concat(badMAC, make([]byte, 10)))
		asIptables := atForward
		asIptables.family = byFamily(ipv6, nftables.TableFamilyIPv4, nftables.TableFamilyIPv6)
		for name, ban := range map[string]struct {
			at    hookAt
			rules [][]expr.Any
		}{
			"ether saddr":     {atForward, [][]expr.Any{ruleOf(ifIn(lanName), ifMAC(badMAC), thenDrop)}},
			"an allow-list":   {atForward, [][]expr.Any{ruleOf(ifMAC(goodMAC), thenAccept), ruleOf(ifIn(lanName), thenDrop)}},
			"a device's list": {atLANIngress, [][]expr.Any{ruleOf(ifMAC(goodMAC), thenAccept), ruleOf(ifUDP, thenDrop)}},
			"iptables -m mac": {asIptables, [][]expr.Any{ruleOf([]expr.Any{&expr.Match{Name: "mac", Info: &iptablesMAC}}, thenDrop)}},
		} {
			n.expectSteered(bad) // so the rule comes in mid-flow
			chain := n.addChain("guests", ban.at, ban.rules...)
			why := "its MAC address is banned by " + name
			n.expectStoppedUp(bad, why)
			n.expectSteered(good)
			n.sendFrames(n.Clients[1], nil, packet.AppendUDP(nil, good.client.addr, good.dial, []byte("in another's name")))
			good.server.expectNothing(why + ", whatever address it claims")
			chain.remove()
		}
	})
}

func TestBannedStationCannotTakeAnAddressFirst(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		n := newNetwork(t, testbed.Options{Clients: 2})
		n.addChain("guests", atForward, ruleOf(ifIn(lanName), ifMAC(macOf(t, n.Clients[1])), thenDrop))
		f := n.up().flow(ipv6)
		for range 20 {
			n.sendFrames(n.Clients[1], nil, packet.AppendUDP(nil, f.client.addr, f.dial, []byte("forged")))
			f.exchange([]byte("genuine"))
		}
		f.server.expectNothing("the forger is banned")
	})
}

func TestForgedSourceCannotChooseADirection(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		n := newNetwork(t, testbed.Options{Clients: 2}).up()
		f := n.flow(ipv6)
		n.expectSteered(f)
		n.addChain("isolate", atForward, ruleOf(ifIn(lanName), ifOut(lanName), thenDrop))

		// Taken for downstream, this would go to the neighbour past the firewall.
		n.sendFrames(n.Clients[1], nil, packet.AppendUDP(nil, f.dial, f.client.addr, []byte("as the server")))
		f.client.expectNothing("clients are isolated")

		// Taken for upstream, these would enter the host as trusted LAN traffic.
		service := openUDP(t, n.Router, n.Router.Addr(ipv6), 0)
		insider := netip.AddrPortFrom(n.Clients[1].Addr(ipv6), 4444)
		n.sendFrames(n.Server, nil,
			packet.AppendUDP(nil, insider, service.addr, []byte("as a client")),
			packet.AppendUDP(nil, insider, f.dial, []byte("as a client")))
		service.expectNothing("the packet came from the uplink")
		f.server.expectNothing("the packet came from the uplink")

		// Even where the firewall admits it, it must go to the client, and once.
		n.allow("forward", ifIn(wanName))
		if got := n.fewestCrossingsOf(func() {
			n.sendFrames(n.Server, nil, packet.AppendUDP(nil, insider, f.client.addr, []byte("admitted")))
			f.client.expect([]byte("admitted"))
		}); got != 0 {
			t.Errorf("a packet between two LAN addresses entered the TUN")
		}
	})
}

// redirected is a flow whose client dials an address that DNAT turns into the server's.
func (n *network) redirected(client *testbed.Host, dial netip.AddrPort, server udpSocket) udpFlow {
	n.addChain("dnat", atDNAT, ruleOf(ifToPort(dial.Port()), thenTranslate(expr.NATTypeDestNAT, server.addr)))
	return udpFlow{openUDP(n.t, client, client.Addr(dial.Addr().Is6()), 0), server, dial}
}

func TestNATOfEveryKindKeepsWorking(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		n := newNetwork(t, testbed.Options{Clients: 2}).up()
		uplink := n.uplinkAddr(ipv6)
		elsewhere := outsideAddr(ipv6)
		expectFrom := func(kind string, d datagram, want netip.AddrPort) {
			if d.from != want {
				t.Errorf("%s: the datagram came from %v, want %v", kind, d.from, want)
			}
		}

		f, fixed := n.flow(ipv6), netip.AddrPortFrom(uplink, 7000)
		n.addChain("snat", atSNAT, ruleOf(ifToPort(f.dial.Port()), thenTranslate(expr.NATTypeSourceNAT, fixed)))
		up, _ := n.expectSteered(f)
		expectFrom("SNAT", up, fixed)

		f = n.redirected(n.Client, netip.AddrPortFrom(elsewhere, 7001), n.flow(ipv6).server)
		_, down := n.expectSteered(f)
		expectFrom("DNAT", down, f.dial)

		f = n.redirected(n.Client, netip.AddrPortFrom(elsewhere, 53), openUDP(t, n.Router, n.Router.Addr(ipv6), 0))
		_, down = n.expectSteered(f)
		expectFrom("redirect to the router", down, f.dial)

		inside := openUDP(t, n.Clients[1], n.Clients[1].Addr(ipv6), 0)
		n.allow("forward", ifToPort(inside.addr.Port()))
		f = n.redirected(n.Server, netip.AddrPortFrom(uplink, 7002), inside)
		up, down = n.expectSteered(f)
		expectFrom("port forward", up, f.client.addr)
		expectFrom("port forward", down, f.dial)

		n.addChain("snat", atSNAT, ruleOf(ifIn(lanName), ifOut(lanName), thenMasquerade))
		for _, front := range []netip.Addr{uplink, elsewhere} {
			f = n.redirected(n.Client, netip.AddrPortFrom(front, 7002), inside)
			_, down = f.exchange([]byte("hairpin"))
			expectFrom("hairpin", down, f.dial)
		}
	})
}

func TestMarksAndClassesReachTheLANsQueue(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		n := newNetwork(t, testbed.Options{}).up()
		marked, plain, classed := n.flow(ipv6), n.flow(ipv6), n.flow(ipv6)
		const mark, class, markInClassicBPF = 0x2a, 0x10010, uint32(0xfffff014)
		n.addChain("mangle", atForward,
			ruleOf(ifToPort(marked.client.addr.Port()), thenSet(expr.MetaKeyMARK, mark)),
			ruleOf(ifToPort(classed.client.addr.Port()), thenSet(expr.MetaKeyPRIORITY, class)))
		// The firewall's egress hook sees a packet before we take it, so a filter has to look.
		needProgram(t, "tc")
		n.shell(fmt.Sprintf(`tc qdisc add dev lan0 root handle 1: htb default 1
			for class in 1 2 10; do tc class add dev lan0 parent 1: classid 1:$class htb rate 1gbit quantum 1500; done
			tc filter add dev lan0 parent 1: bpf bytecode '4,32 0 0 %d,21 0 1 %d,6 0 0 4294967295,6 0 0 0' flowid 1:2`, markInClassicBPF, mark))
		sentIn := func(class string) (packets int) {
			var bytes int
			_, stats, _ := strings.Cut(n.shell("tc -s class show dev lan0 classid "+class), "Sent")
			_, err := fmt.Sscanf(stats, "%d bytes %d pkt", &bytes, &packets)
			noError(t, err)
			return packets
		}
		exchanges := map[udpFlow]int{}
		for _, f := range slices.Repeat([]udpFlow{marked, plain, classed}, 3) {
			n.throughTUN(2, func() { f.exchange([]byte("in its class")); exchanges[f]++ })
		}
		if byMark, byClass := sentIn("1:2"), sentIn("1:10"); byMark != exchanges[marked] || byClass != exchanges[classed] {
			t.Errorf("%d packets were queued by their mark and %d by their class, want %d and %d", byMark, byClass, exchanges[marked], exchanges[classed])
		}
	})
}
