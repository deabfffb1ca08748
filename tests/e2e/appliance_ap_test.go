package e2e

import (
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/google/nftables"
	"github.com/vishvananda/netlink"
	"golang.org/x/net/dns/dnsmessage"
	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

const wiredConfig = alwaysSteer + "[ap]\ninterface = 'lan0'\naddress = '192.168.77.1/24'\ndns = ['198.51.100.2']\n"

var wiredRouter = testbed.RouterOptions{Config: wiredConfig, LAN: []string{}}

// newBareHost is a router with an uplink and nothing else: no LAN address, no
// forwarding and no NAT.
func newBareHost(t *testing.T) *network {
	needProgram(t, "dnsmasq")
	n := newNetwork(t, testbed.Options{NoFirewall: true})
	for _, prefix := range []netip.Prefix{netip.PrefixFrom(n.Router.IPv4, 24), netip.PrefixFrom(n.Router.IPv6, 64)} {
		noError(t, n.Router.Netlink.AddrDel(linkOf(t, n.Router, lanName), &netlink.Addr{IPNet: ipNet(prefix)}))
	}
	noError(t, n.Router.Sysctl("net/ipv4/ip_forward", "0"))
	noError(t, n.Router.Sysctl("net/ipv6/conf/all/forwarding", "0"))
	n.serveDNS(dnsPort, dnsmessage.RCodeSuccess)
	// dnsmasq outlives a killed router, by design.
	t.Cleanup(func() {
		for _, pid := range n.dnsmasqs() {
			_ = syscall.Kill(pid, syscall.SIGKILL)
		}
	})
	return n
}

// dnsmasqs lists the processes whose lease file is in this testbed's folder.
func (n *network) dnsmasqs() (pids []int) {
	paths, _ := filepath.Glob("/proc/[0-9]*/cmdline")
	for _, path := range paths {
		if cmdline, _ := os.ReadFile(path); strings.Contains(string(cmdline), "--dhcp-leasefile="+n.Dir+"/") {
			pid, _ := strconv.Atoi(filepath.Base(filepath.Dir(path)))
			pids = append(pids, pid)
		}
	}
	return pids
}

// routingSetup is what the access point changes, and must change back.
func (n *network) routingSetup() string {
	n.t.Helper()
	sysctls, err := n.Router.Run(n.t.Context(), "sh", "-c", "cd /proc/sys/net; grep . ipv4/ip_forward ipv?/conf/*/forwarding ipv6/conf/*/accept_ra ipv4/conf/all/accept_redirects")
	noError(n.t, err)
	addresses, err := n.Router.Netlink.AddrList(nil, netlink.FAMILY_ALL)
	noError(n.t, err)
	addresses = slices.DeleteFunc(addresses, func(a netlink.Addr) bool { return a.IP.IsLinkLocalUnicast() })
	links, err := n.Router.Netlink.LinkList()
	noError(n.t, err)
	var groups []uint32
	for _, link := range links {
		groups = append(groups, link.Attrs().Group)
	}
	conn, err := n.Router.Nftables()
	noError(n.t, err)
	tables, err := conn.ListTables()
	noError(n.t, err)
	files, _ := filepath.Glob(filepath.Join(n.Dir, "control*"))
	return fmt.Sprintln(sysctls, addresses, groups, len(tables), "tables", files, n.dnsmasqs())
}

func (n *network) expectRoutingSetup(want string) {
	n.t.Helper()
	if got := n.routingSetup(); got != want {
		n.t.Errorf("the host is now\n%s\nbut was\n%s", got, want)
	}
}

// lease asks for the client's present address by DHCP, and reports whether it was granted.
func (n *network) lease(hostName string) bool {
	granted, _ := n.dhcp(dhcpRequest, macOf(n.t, n.Client), n.Client.IPv4, hostName)
	return granted == n.Client.IPv4
}

// The types of DHCP messages (RFC 2132, Section 9.6).
const dhcpDiscover, dhcpRequest = 1, 3

// dhcp sends one message from the client's host, and returns the address and options of the answer.
func (n *network) dhcp(kind byte, mac net.HardwareAddr, wanted netip.Addr, hostName string) (netip.Addr, map[byte][]byte) {
	socket := openUDP(n.t, n.Client, netip.IPv4Unspecified(), 68)
	defer socket.Close()
	socket.control(func(fd int) error { return unix.BindToDevice(fd, testbed.HostInterface) })
	socket.setOption(unix.SOL_SOCKET, unix.SO_BROADCAST, 1)
	request := make([]byte, 236) // RFC 2131, Section 2
	copy(request, []byte{1, 1, 6, 0, 'p', 'e', 'm', 'i', 0, 0, 0x80})
	copy(request[28:], mac)
	const messageType, wantedAddress, name, end = 53, 50, 12, 255
	request = slices.Concat(binary.BigEndian.AppendUint32(request, 0x63825363), []byte{messageType, 1, kind},
		[]byte{wantedAddress, 4}, wanted.AsSlice(), []byte{name, byte(len(hostName))}, []byte(hostName), []byte{end})
	socket.send(netip.MustParseAddrPort("255.255.255.255:67"), request)
	answer, ok := socket.receiveWithin(silence)
	if !ok || len(answer.payload) < 240 {
		return netip.Addr{}, nil
	}
	options := map[byte][]byte{}
	for rest := answer.payload[240:]; len(rest) > 2 && rest[0] != end; rest = rest[2+rest[1]:] {
		options[rest[0]] = rest[2 : 2+rest[1]]
	}
	return netip.AddrFrom4([4]byte(answer.payload[16:20])), options
}

const dnsPort = 53

// serveDNS has the server answer every question with this code, and with the client's address.
func (n *network) serveDNS(port uint16, code dnsmessage.RCode) udpSocket {
	socket, address := openUDP(n.t, n.Server, n.Server.IPv4, port), n.Client.IPv4.As4()
	go func() {
		for buffer := make([]byte, 1500); ; {
			size, from, err := socket.ReadFromUDPAddrPort(buffer)
			var m dnsmessage.Message
			if err != nil || m.Unpack(buffer[:size]) != nil {
				return
			}
			m.Response, m.RecursionAvailable, m.RCode = true, true, code
			if q := m.Questions[0]; q.Type == dnsmessage.TypeA && code == dnsmessage.RCodeSuccess {
				m.Answers = []dnsmessage.Resource{{Header: dnsmessage.ResourceHeader{Name: q.Name, Class: q.Class}, Body: &dnsmessage.AResource{A: address}}}
			}
			answer, _ := m.Pack()
			_, _ = socket.WriteToUDPAddrPort(answer, from)
		}
	}()
	return socket
}

func (n *network) resolves(name string) bool {
	resolver := net.Resolver{PreferGo: true, Dial: func(ctx context.Context, protocol, _ string) (net.Conn, error) {
		return n.Client.DialContext(ctx, protocol, netip.AddrPortFrom(n.Router.IPv4, 53).String())
	}}
	found, _ := resolver.LookupNetIP(n.t.Context(), "ip4", name+".")
	return len(found) == 1 && found[0].Unmap() == n.Client.IPv4
}

func (n *network) expectWiredService() {
	n.t.Helper()
	n.eventually("the client has a lease", func() bool { return n.lease("phone") })
	n.eventually("its name resolves", func() bool { return n.resolves("phone") })
	n.eventually("the server can be reached", n.flow(false).works)
}

func TestWiredLANIsServedAndThenUndone(t *testing.T) {
	t.Parallel()
	n := newBareHost(t)
	before := n.routingSetup()
	openUDP(t, n.Router, netip.MustParseAddr("127.0.0.53"), 53) // as systemd-resolved does
	n.router = n.Up(t, wiredRouter)
	n.expectWiredService()
	n.expectFlowFrom(n.Client, false)
	if table, err := n.router.Ask(t.Context(), "clients"); err != nil || !strings.Contains(table, "phone") {
		t.Errorf("clients lacks the name in the lease: %s%v", table, err)
	}

	routeThrough(t, n.Server, testbed.WAN4.Addr().Next())
	uninvited := openFlow(t, n.Server, n.Client, false)
	uninvited.client.send(uninvited.dial, []byte("uninvited"))
	uninvited.server.expectNothing("the uplink may not open flows to the LAN")

	n.changeRules((*nftables.Conn).FlushRuleset)
	n.eventually("NAT is back after a firewall's restart", func() bool {
		// An answer could be lost to the rules' return, so none is asked for.
		flow := n.flow(false)
		flow.client.send(flow.dial, []byte("who am I?"))
		up, arrived := flow.server.receiveWithin(silence)
		return arrived && testbed.WAN4.Contains(up.from.Addr())
	})
	first := n.dnsmasqs()
	noError(t, syscall.Kill(first[0], syscall.SIGKILL))
	n.eventually("dnsmasq is started again", func() bool { now := n.dnsmasqs(); return len(now) == 1 && now[0] != first[0] })
	n.expectWiredService()

	_, err := n.router.Ask(t.Context(), "down")
	noError(t, err)
	n.expectRoutingSetup(before)
}

func TestKilledAccessPointServesOnAndIsCleanedUp(t *testing.T) {
	t.Parallel()
	for _, how := range []string{"by the next start", "by cleanup"} {
		t.Run(how, func(t *testing.T) {
			t.Parallel()
			n := newBareHost(t)
			before := n.routingSetup()
			n.router = n.Up(t, wiredRouter)
			if _, err := n.router.Ask(t.Context(), "cleanup"); err == nil {
				t.Error("cleanup ran beside a live router")
			}
			n.router.Kill()
			n.expectWiredService()
			if how == "by cleanup" {
				_, err := n.router.Ask(t.Context(), "cleanup")
				noError(t, err)
			} else {
				n.router = n.Up(t, wiredRouter)
				n.expectWiredService()
				noError(t, n.router.Stop())
			}
			n.expectRoutingSetup(before)
		})
	}
}

func TestAccessPointNamesTheHolderOfItsPort(t *testing.T) {
	t.Parallel()
	for _, port := range []uint16{53, 67} {
		n := newBareHost(t)
		holder := openUDP(t, n.Router, netip.IPv4Unspecified(), port)
		before := n.routingSetup()
		router, err := n.LaunchRouter(wiredRouter)
		noError(t, err)
		want := fmt.Sprintf("port %d/udp is held by e2e.test (process %d)", port, os.Getpid())
		if err := router.Wait(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("up gave %v, want %s", err, want)
		}
		n.expectRoutingSetup(before)
		n.examine("--config", router.ConfigFile).expect(t, "ports", "fail", want)

		waiting := wiredRouter
		waiting.Args = []string{"--wait"}
		n.router = n.Up(t, waiting)
		n.awaitWarning("port-taken", "is held by")
		holder.Close()
		n.expectWiredService()
		noError(t, n.router.Stop())
	}
}

func TestChildsOwnErrorIsShown(t *testing.T) {
	t.Parallel()
	n := newBareHost(t)
	before := n.routingSetup()
	const complaint = "cannot open or create lease file: Permission denied"
	// A child of this process could hold the script open for writing, so a shell writes it.
	_, err := n.Router.Run(t.Context(), "sh", "-c", `printf '#!/bin/sh\necho %s; exit 3\n' "$2" >"$1" && chmod +x "$1"`,
		"sh", filepath.Join(n.Dir, "dnsmasq"), complaint)
	noError(t, err)
	options := wiredRouter
	options.Env = []string{"PATH=" + n.Dir}
	router, err := n.LaunchRouter(options)
	noError(t, err)
	if err := router.Wait(); err == nil || !strings.Contains(err.Error(), complaint) || !strings.Contains(err.Error(), "AppArmor") {
		t.Errorf("up gave %v", err)
	}
	n.expectRoutingSetup(before)
}

func TestAccessPointServesAHostWithoutIPv6(t *testing.T) {
	t.Parallel()
	n := newBareHost(t)
	noError(t, n.Router.Sysctl("net/ipv6/conf/all/disable_ipv6", "1"))
	n.router = n.Up(t, wiredRouter)
	n.expectWiredService()
	n.expectSteered(n.flow(false))
}
