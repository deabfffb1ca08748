package e2e

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/google/nftables"
	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// numbered is a payload that no other size or seed repeats, and that is not QUIC.
func numbered(size, seed int) []byte {
	payload := make([]byte, size)
	for i := 1; i < size; i++ {
		payload[i] = byte(i*7 + i>>8 + seed + size)
	}
	return payload
}

func TestHeadersAreWhatTheyWouldBeWithoutUs(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		n := newNetwork(t, testbed.Options{}).up()
		f := n.flow(ipv6)
		for _, c := range []struct{ hopLimit, class, crossings int }{
			{64, 0x00, 2}, {128, 0xb8, 2}, {3, 0x01, 2}, {254, 0x02, 2}, {64, 0xff, 2}, {2, 0x28, 2}, {255, 0x03, 2},
		} {
			for _, s := range []udpSocket{f.client, f.server} {
				s.setIPOption(unix.IP_TTL, unix.IPV6_UNICAST_HOPS, c.hopLimit)
				s.setIPOption(unix.IP_TOS, unix.IPV6_TCLASS, c.class)
			}
			n.throughTUN(c.crossings, func() {
				up, down := f.exchange(numbered(1200, c.class))
				for _, d := range []datagram{up, down} {
					if d.hopLimit != c.hopLimit-1 || d.class != c.class {
						t.Fatalf("sent hop limit %d and class %#x; from %v came %d and %#x", c.hopLimit, c.class, d.from, d.hopLimit, d.class)
					}
				}
			})
		}
		f.client.setIPOption(unix.IP_TTL, unix.IPV6_UNICAST_HOPS, 1)
		if got := f.client.attempt(f.dial, f.server, 100); !strings.Contains(got, "ICMP error") {
			t.Errorf("a packet with hop limit 1: %s, want an ICMP error", got)
		}
	})
}

func TestHostSeesEachPacketOnceOnItsRealInterface(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		n := newNetwork(t, testbed.Options{})
		count := func(name string, at hookAt, in, out string) hostChain {
			rule := ifUDP
			if in != "" {
				rule = ruleOf(rule, ifIn(in))
			}
			if out != "" {
				rule = ruleOf(rule, ifOut(out))
			}
			return n.addChain(name, at, ruleOf(rule, thenCount))
		}
		perExchange := map[hostChain]int{
			count("ingress", atLANIngress, "", ""):                                1,
			count("egress", atLANEgress, "", ""):                                  1,
			count("prerouting", atPrerouting, "", ""):                             2,
			count("up", atForward, lanName, wanName):                              1,
			count("down", atForward, wanName, lanName):                            1,
			count("postrouting", filterAt(nftables.ChainHookPostrouting), "", ""): 2,
			count("input", atInput, "", ""):                                       0,
			count("output", filterAt(nftables.ChainHookOutput), "", ""):           0,
		}
		f, exchanges := n.up().flow(ipv6), 0
		for range 10 {
			n.throughTUN(2, func() { f.exchange([]byte("once")); exchanges++ })
		}
		for chain, each := range perExchange {
			if got := chain.counted(); got != each*exchanges {
				t.Errorf("chain %s saw %d packets in %d exchanges, want %d", chain.chain.Name, got, exchanges, each*exchanges)
			}
		}
	})
}

func TestCleanTCPStaysInTheKernel(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		n := newNetwork(t, testbed.Options{}).up()
		n.expectSteered(n.flow(ipv6))
		if got := n.fewestCrossingsOf(func() {
			_, err := n.connectTCP(n.Client, n.Server, n.Server.Addr(ipv6))
			noError(t, err)
		}); got != 0 {
			t.Errorf("%d packets entered the TUN", got)
		}
	})
}

func TestLocalAndUnroutableDatagramsDoNotLoop(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		n := newNetwork(t, testbed.Options{Clients: 2}).up()
		sender := n.flow(ipv6).client
		sender.setOption(unix.SOL_SOCKET, unix.SO_BROADCAST, 1)
		deliver := func(host *testbed.Host, listen, to netip.Addr) {
			t.Helper()
			receiver := openUDP(t, host, listen, 0)
			if got := n.fewestCrossingsOf(func() {
				sender.send(netip.AddrPortFrom(to, receiver.addr.Port()), []byte("local"))
				from := receiver.expect([]byte("local")).from
				receiver.send(from, []byte("answer"))
				sender.expect([]byte("answer"))
			}); got != 0 {
				t.Errorf("%d packets to and from %v entered the TUN", got, to)
			}
		}
		for _, host := range []*testbed.Host{n.Clients[1], n.Router} {
			deliver(host, host.Addr(ipv6), host.Addr(ipv6))
		}
		deliver(n.Router, n.uplinkAddr(ipv6), n.uplinkAddr(ipv6))
		everybody := byFamily(ipv6, addrs("192.168.77.255", "255.255.255.255", "224.0.0.1"), addrs("ff02::1"))
		for _, to := range everybody {
			deliver(n.Router, byFamily(ipv6, netip.IPv4Unspecified(), netip.IPv6Unspecified()), to)
		}
		nowhere := netip.AddrPortFrom(outsideAddr(ipv6), 9)
		if got := n.fewestCrossingsOf(func() {
			sender.send(nowhere, []byte("lost"))
			sender.expectNothing("nobody is there")
		}); got > 1 {
			t.Errorf("a datagram to %v entered the TUN %d times", nowhere, got)
		}
	})
}

// outsideAddr is on no link of the testbed.
func outsideAddr(ipv6 bool) netip.Addr {
	return netip.MustParseAddr(byFamily(ipv6, "203.0.113.9", "2001:db8:9::9"))
}

// uplinkAddr is the router's address on the WAN.
func (n *network) uplinkAddr(ipv6 bool) netip.Addr {
	return byFamily(ipv6, testbed.WAN4, testbed.WAN6).Addr().Next()
}

// attempt sends one datagram that may not be fragmented, and tells its fate.
func (s udpSocket) attempt(to netip.AddrPort, receiver udpSocket, size int) string {
	s.t.Helper()
	s.setIPOption(unix.IP_MTU_DISCOVER, unix.IPV6_MTU_DISCOVER, unix.IP_PMTUDISC_PROBE)
	s.setIPOption(unix.IP_RECVERR, unix.IPV6_RECVERR, 1)
	payload := numbered(size, 0)
	_, sendErr := s.WriteToUDPAddrPort(payload, to)
	fate := ""
	testbed.Eventually(s.t, fmt.Sprintf("%d bytes arrive or are refused", size), func() bool {
		s.control(func(fd int) error {
			control := make([]byte, 512)
			_, n, _, _, err := unix.Recvmsg(fd, make([]byte, 1), control, unix.MSG_ERRQUEUE|unix.MSG_DONTWAIT)
			messages, _ := unix.ParseSocketControlMessage(control[:max(n, 0)])
			if err == nil && len(messages) > 0 {
				// The error, its origin, type and code, and the MTU that it reports.
				fate = fmt.Sprintf("ICMP error %v", messages[len(messages)-1].Data[:12])
			}
			return nil
		})
		if fate == "" && sendErr == nil {
			if d, ok := receiver.receiveWithin(silence / 10); ok {
				fate = fmt.Sprintf("arrived, intact: %v", bytes.Equal(d.payload, payload))
			}
		}
		return fate != ""
	})
	return fate
}

func TestPacketSizesFareAsWithoutUs(t *testing.T) {
	t.Parallel()
	for name, mtu := range map[string]struct{ lan, wan int }{
		"plain": {1500, 1500}, "narrow LAN": {1280, 1500}, "narrow uplink": {1500, 1280}, "jumbo LAN": {9000, 1500}, "all jumbo": {9000, 9000},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			fates := func(withRouter bool) (all []string) {
				n := newNetwork(t, testbed.Options{})
				if withRouter {
					n.up()
				}
				// The router has to follow the change.
				for host, names := range map[*testbed.Host]map[string]int{
					n.Client: {testbed.HostInterface: mtu.lan}, n.Server: {testbed.HostInterface: mtu.wan},
					n.Router: {lanName: mtu.lan, wanName: mtu.wan},
				} {
					for name, size := range names {
						noError(t, host.Netlink.LinkSetMTU(linkOf(t, host, name), size))
					}
				}
				for _, ipv6 := range eachFamily {
					f := n.flow(ipv6)
					if withRouter {
						n.expectSteered(f)
					}
					up, _ := f.exchange([]byte("open"))
					for _, size := range []int{1200, 1232, 1252, 1253, 1452, 1472, 8952} {
						all = append(all,
							fmt.Sprintf("%d bytes from %v: %s", size, f.client.addr.Addr(), f.client.attempt(f.dial, f.server, size)),
							fmt.Sprintf("%d bytes from %v: %s", size, f.server.addr.Addr(), f.server.attempt(up.from, f.client, size)))
					}
				}
				return all
			}
			if want, got := fates(false), fates(true); !slices.Equal(got, want) {
				t.Errorf("with the router:\n%s\nwithout:\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
			}
		})
	}
}

func TestOtherUDPIsNeverChangedCopiedOrHeld(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{}).up()
	padded := func(size int, head string) []byte { return append([]byte(head), numbered(size-len(head), 1)...) }
	for _, c := range []struct {
		port    uint16
		payload []byte
	}{
		{53, []byte("\xc3\x41\x01\x00\x00\x01\x00\x00\x00\x00\x00\x00\x07example\x03com\x00\x00\x01\x00\x01")},
		{123, padded(48, "\xe3\x00\x06\xec")},
		{67, padded(300, "\x01\x01\x06\x00")},
		{5353, []byte("\x00\x00\x00\x00\x00\x01\x00\x00\x00\x00\x00\x00\x04host\x05local\x00\x00\x01\x00\x01")},
		{4500, padded(1200, "\x00\x00\x00\x00\xc1\x22\x33\x44")}, // IKE
		{4500, padded(1200, "\xc7\x00\x00\x00\x01\x00\x00\x00")}, // ESP whose SPI looks like a long header
		{51820, padded(148, "\x01\x00\x00\x00")},
		{51820, padded(1232, "\x04\x00\x00\x00")},
		{5004, padded(1200, "\x80\x60\x00\x01")},
		{443, padded(1200, "\x16\xfe\xfd\x00\x00")}, // DTLS
		{443, nil},
	} {
		for _, ipv6 := range eachFamily {
			f := udpFlow{client: n.flow(ipv6).client, server: openUDP(t, n.Server, n.Server.Addr(ipv6), c.port)}
			f.dial = f.server.addr
			// Bursts with few replies are what would draw copies if this were QUIC.
			for round := range 5 {
				n.throughTUN(2, func() {
					up, _ := f.exchange(c.payload)
					for i := range 8 {
						payload := slices.Concat(c.payload, []byte{byte(round), byte(i)})
						f.server.send(up.from, payload)
						f.client.expect(payload)
					}
				})
			}
			f.close()
		}
	}
	if c := n.status().Counters; c.Copies+c.Held+c.Probes != 0 {
		t.Errorf("%d copies, %d held replies and %d probes, want none", c.Copies, c.Held, c.Probes)
	}
}

func TestSegmentedBurstsLoseNothing(t *testing.T) {
	t.Parallel()
	for name, config := range map[string]string{"merged writes": alwaysSteer, "single writes": alwaysSteer + "offload = false\n"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := newNetwork(t, testbed.Options{})
			n.router = n.Up(t, testbed.RouterOptions{Config: config})
			for _, ipv6 := range eachFamily {
				f := n.flow(ipv6)
				up, _ := n.expectSteered(f)
				for _, c := range []struct{ segment, total int }{{1, 64}, {20, 1270}, {100, 6400}, {1200, 60_100}} {
					burst := func(sender, receiver udpSocket, to netip.AddrPort) {
						payload := numbered(c.total, c.segment)
						sender.setOption(unix.SOL_UDP, unix.UDP_SEGMENT, c.segment)
						sender.send(to, payload)
						for segment := range slices.Chunk(payload, c.segment) {
							receiver.expect(segment)
						}
					}
					n.throughTUN(2, func() {
						burst(f.client, f.server, f.dial)
						burst(f.server, f.client, up.from)
					})
				}
			}
			if refused := n.status().Counters.Events["write_error"]; refused != 0 {
				t.Errorf("the kernel refused %d packets", refused)
			}
		})
	}
}
