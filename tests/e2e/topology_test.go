package e2e

import (
	"net"
	"net/netip"
	"os"
	"testing"

	"github.com/google/nftables"
	"github.com/vishvananda/netlink"

	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// bridge makes br0 of some of the router's interfaces, and moves the first's
// addresses to it.
func (n *network) bridge(ports ...string) {
	br := &netlink.Bridge{LinkAttrs: netlink.NewLinkAttrs(), MulticastSnooping: new(false)}
	br.Name = "br0"
	br.HardwareAddr = linkOf(n.t, n.Router, ports[0]).Attrs().HardwareAddr
	noError(n.t, n.Router.Netlink.LinkAdd(br))
	for i, name := range ports {
		port := linkOf(n.t, n.Router, name)
		own, err := n.Router.Netlink.AddrList(port, netlink.FAMILY_ALL)
		noError(n.t, err)
		for _, a := range own {
			if addr, _ := netip.AddrFromSlice(a.IP); addr.IsGlobalUnicast() {
				noError(n.t, n.Router.Netlink.AddrDel(port, &a))
				if i == 0 {
					addAddresses(n.t, n.Router, br.Name, addr.Unmap())
				}
			}
		}
		noError(n.t, n.Router.Netlink.LinkSetMaster(port, br))
	}
	n.allowFrom(br.Name)
}

func TestRoutedBridge(t *testing.T) {
	t.Parallel()
	// With br_netfilter, which Docker loads, NAT starts before the bridge device.
	for _, c := range []struct{ lan, callIPTables string }{{lanName, "0"}, {"br0", "1"}} {
		t.Run("--lan "+c.lan, func(t *testing.T) {
			t.Parallel()
			n := newNetwork(t, testbed.Options{})
			n.bridge(lanName)
			for _, key := range []string{"iptables", "ip6tables"} {
				if err := n.Router.Sysctl("net/bridge/bridge-nf-call-"+key, c.callIPTables); !os.IsNotExist(err) {
					noError(t, err)
				}
			}
			n.up(c.lan)
			n.awaitService(n.Client)

			wired, err := n.NewHost("wired")
			noError(t, err)
			own := addrs("192.168.77.50", "fd77::50")
			wired.IPv4, wired.IPv6 = own[0], own[1]
			noError(t, testbed.Veth(n.Router, "eth1", wired, testbed.HostInterface))
			noError(t, n.Router.Netlink.LinkSetMaster(linkOf(t, n.Router, "eth1"), linkOf(t, n.Router, "br0")))
			addAddresses(t, n.Router, "eth1")
			addAddresses(t, wired, testbed.HostInterface, own...)
			routeThrough(t, wired, n.Router.IPv4, n.Router.IPv6)
			n.awaitService(wired)

			atBridgeInput := atInput
			atBridgeInput.family = nftables.TableFamilyBridge
			n.addChain("ports", atBridgeInput, ruleOf(ifIn("eth1"), ifMAC(macOf(t, wired)), ifUDP, thenDrop))
			for _, ipv6 := range eachFamily {
				n.expectStoppedUp(openFlow(t, wired, n.Server, ipv6), "the bridge bans its port")
				f := n.redirected(n.Client, netip.AddrPortFrom(outsideAddr(ipv6), 7001), n.flow(ipv6).server)
				if _, down := n.expectSteered(f); down.from != f.dial {
					t.Errorf("after DNAT the answer came from %v, want %v", down.from, f.dial)
				}
				neighbours := openFlow(t, n.Client, wired, ipv6)
				if got := n.fewestCrossingsOf(func() { neighbours.exchange([]byte("bridged")) }); got != 0 {
					t.Errorf("%d bridged packets entered the TUN", got)
				}
			}
		})
	}
}

func TestPlainBridgeIsRefusedWithTheCause(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{})
	n.bridge(wanName, lanName)
	routeThrough(t, n.Router, n.Server.IPv4)
	n.Client.IPv4 = n.Server.IPv4.Next()
	addAddresses(t, n.Client, testbed.HostInterface, n.Client.IPv4)
	n.up().awaitWarning("lan-refused", "bridges its clients to the uplink")
	n.eventually("the bridge forwards", n.flow(false).works)
	n.download(n.Client, false, 30_000)
	if got := n.crossed(); got != 0 {
		t.Errorf("%d packets entered the TUN", got)
	}
}

func TestWaitsForAnInterfaceThatComesAndGoes(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{})
	n.router = n.Up(t, testbed.RouterOptions{Config: alwaysSteer, LAN: []string{"wlan1"}, Args: []string{"--wait"}})
	for range 2 {
		n.awaitWarning("lan-absent", "wlan1")
		n.awaitService(n.plugIn("wlan1"))
		if s := n.status(); len(s.Warnings) > 0 || !s.LANs[0].Attached {
			t.Errorf("once attached, status is %+v", s)
		}
		noError(t, n.Router.Netlink.LinkDel(linkOf(t, n.Router, "wlan1")))
	}
}

func TestSeveralLANs(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{})
	guest := n.plugIn("wlan1")
	n.up(lanName, "wlan1")
	for _, client := range []*testbed.Host{n.Client, guest} {
		n.awaitService(client)
	}
	for _, ipv6 := range eachFamily {
		if got := n.fewestCrossingsOf(func() {
			openFlow(t, guest, n.Client, ipv6).exchange([]byte("allowed"))
			f := openFlow(t, n.Client, guest, ipv6)
			f.client.send(f.dial, []byte("forbidden"))
			f.server.expectNothing("the firewall lets this LAN reach only the uplink")
		}); got != 0 {
			t.Errorf("%d packets between the LANs entered the TUN", got)
		}
	}
}

func TestFollowsNewAddresses(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{}).up()
	lan := linkOf(t, n.Router, lanName)
	for _, subnet := range []netip.Prefix{testbed.LAN4, testbed.LAN6} {
		old := netip.PrefixFrom(subnet.Addr().Next(), subnet.Bits())
		noError(t, n.Router.Netlink.AddrDel(lan, &netlink.Addr{IPNet: ipNet(old)}))
	}
	n.awaitWarning("lan-no-address", lanName)
	noError(t, n.Router.Netlink.LinkSetHardwareAddr(lan, net.HardwareAddr{2, 1, 2, 3, 4, 5}))
	gateways, own := addrs("10.42.0.1", "fd42::1"), addrs("10.42.0.7", "fd42::7")
	n.Client.IPv4, n.Client.IPv6 = own[0], own[1]
	addAddresses(t, n.Router, lanName, gateways...)
	addAddresses(t, n.Client, testbed.HostInterface, own...)
	routeThrough(t, n.Client, gateways...)
	n.awaitService(n.Client)
}

func TestClientBehindAnotherGatewayIsSteered(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		n := newNetwork(t, testbed.Options{})
		far := byFamily(ipv6, addrs("192.168.77.200"), addrs("fd77::200"))[0]
		only := ipNet(netip.PrefixFrom(far, far.BitLen()))
		// The client answers for that address, but not to neighbour discovery.
		noError(t, n.Client.Sysctl("net/ipv4/conf/all/arp_ignore", "1"))
		noError(t, n.Client.Netlink.AddrAdd(linkOf(t, n.Client, "lo"), &netlink.Addr{IPNet: only}))
		noError(t, n.Router.Netlink.RouteAdd(&netlink.Route{Dst: only, Gw: n.Client.Addr(ipv6).AsSlice()}))
		f := n.up().flow(ipv6)
		n.expectSteered(f)
		f.client = openUDP(t, n.Client, far, 0)
		n.expectSteered(f)
	})
}

// cable joins two hosts by a TUN each, as a VPN or PPP does.
func (n *network) cable(a, b *testbed.Host, name string, mtu int) {
	var ends [2]*os.File
	for i, host := range []*testbed.Host{a, b} {
		device := &netlink.Tuntap{
			LinkAttrs: netlink.LinkAttrs{Name: name}, Mode: netlink.TUNTAP_MODE_TUN, Flags: netlink.TUNTAP_NO_PI, NonPersist: true, Queues: 1,
		}
		noError(n.t, host.Do(func() error { return netlink.LinkAdd(device) }))
		noError(n.t, host.Netlink.LinkSetMTU(device, mtu))
		ends[i] = device.Fds[0]
		n.t.Cleanup(func() { ends[i].Close() })
	}
	for i, from := range ends {
		go func() {
			for buffer := make([]byte, mtu); ; {
				size, err := from.Read(buffer)
				if err != nil {
					return
				}
				_, _ = ends[1-i].Write(buffer[:size]) // the other end may be down
			}
		}()
	}
}

func TestLANWithoutAnEthernetHeader(t *testing.T) {
	t.Parallel()
	needProgram(t, "ip")
	for name, addresses := range map[string]string{
		"subnets":        "ip address add 10.64.0.1/24 dev tun0; ip address add fd64::1/64 dev tun0",
		"point to point": "ip address add 10.64.0.1 peer 10.64.0.2 dev tun0; ip address add fd64::1 peer fd64::2 dev tun0",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := newNetwork(t, testbed.Options{})
			peer, err := n.NewHost("peer")
			noError(t, err)
			own := addrs("10.64.0.2", "fd64::2")
			peer.IPv4, peer.IPv6 = own[0], own[1]
			n.cable(n.Router, peer, "tun0", 1340)
			n.shell("ip link set tun0 up; " + addresses)
			addAddresses(t, peer, "tun0", own...)
			routeThrough(t, peer, addrs("10.64.0.1", "fd64::1")...)
			n.allowFrom("tun0")
			n.up("tun0").awaitService(peer)
			for _, ipv6 := range eachFamily {
				n.expectFlowFrom(peer, ipv6)
				f := openFlow(t, peer, n.Server, ipv6)
				n.throughTUN(2, func() { f.exchange(numbered(1340-byFamily(ipv6, 28, 48), 0)) })
			}
			n.eventually("its pings are answered", func() bool { n.download(peer, false, 300_000); return n.status().Counters.Echoes > 0 })
			n.addChain("ban", atForward, ruleOf(ifIn("tun0"), thenDrop))
			n.expectStoppedUp(openFlow(t, peer, n.Server, false), "the tunnel is banned")
		})
	}
}

func TestBringsItsTUNUpAgain(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{}).up()
	noError(t, n.Router.Netlink.LinkSetDown(linkOf(t, n.Router, tunName)))
	n.awaitService(n.Client)
}
