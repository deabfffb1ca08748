package e2e

import (
	"context"
	"encoding/json"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/tests/internal/peers"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

const (
	lanName = testbed.LANInterface
	wanName = testbed.WANInterface
	tunName = "pemi0"
	// alwaysSteer keeps every flow in the TUN, so that a test of steering
	// cannot pass by way of the kernel.
	alwaysSteer = "[datapath]\nbypass = false\n"
)

var eachFamily = []bool{false, true}

// network is a testbed, with the router once it is up.
type network struct {
	*testbed.Testbed
	t        *testing.T
	router   *testbed.Router
	identity peers.Identity
}

func newNetwork(t *testing.T, options testbed.Options) *network {
	n := &network{Testbed: testbed.Start(t, options), t: t}
	// As a router's interface the TUN would carry multicast reports, which would
	// upset the counts of what enters it.
	noError(t, n.Router.Sysctl("net/ipv6/conf/default/forwarding", "0"))
	var err error
	n.identity, err = peers.NewIdentity(n.Dir)
	noError(t, err)
	return n
}

// up starts the router on the given LANs, or on the testbed's own.
func (n *network) up(lans ...string) *network {
	n.t.Helper()
	n.router = n.Up(n.t, testbed.RouterOptions{Config: alwaysSteer, LAN: lans})
	return n
}

func (n *network) eventually(what string, condition func() bool) {
	n.t.Helper()
	testbed.Eventually(n.t, what, condition)
}

func (n *network) flow(ipv6 bool) udpFlow { return openFlow(n.t, n.Client, n.Server, ipv6) }

// crossed counts the packets that the router has read from the TUN.
func (n *network) crossed() int {
	link, err := n.Router.Netlink.LinkByName(tunName)
	if err != nil {
		return 0
	}
	return int(link.Attrs().Statistics.TxPackets)
}

// crossingsOf counts the packets that enter the TUN during do.
func (n *network) crossingsOf(do func()) int {
	before := n.crossed()
	do()
	return n.crossed() - before
}

// fewestCrossingsOf leaves out the stragglers of earlier traffic, and the kernel's own
// announcements: those do not come again each time.
func (n *network) fewestCrossingsOf(do func()) int {
	fewest := n.crossingsOf(do)
	for try := 0; try < 2 && fewest > 0; try++ {
		fewest = min(fewest, n.crossingsOf(do))
	}
	return fewest
}

// throughTUN repeats do, whose checks must hold every time, until it has sent
// so many packets through the TUN. On a busy machine the router may rightly
// leave some attempts to the kernel.
func (n *network) throughTUN(packets int, do func()) {
	n.t.Helper()
	n.eventually("the packets go through the TUN", func() bool {
		n.t.Helper()
		return n.crossingsOf(do) >= packets
	})
}

// expectSteered checks that the flow works with both directions in the TUN.
func (n *network) expectSteered(f udpFlow) (up, down datagram) {
	n.t.Helper()
	n.throughTUN(2, func() { up, down = f.exchange([]byte("steered")) })
	return up, down
}

// expectService checks UDP, QUIC and TCP together, since a browser would hide
// broken UDP by falling back. With a router up, UDP must go through it.
func (n *network) expectService(client *testbed.Host) {
	n.t.Helper()
	for _, ipv6 := range eachFamily {
		if f := openFlow(n.t, client, n.Server, ipv6); n.router != nil {
			n.expectSteered(f)
		} else {
			f.exchange([]byte("plain"))
		}
		n.download(client, ipv6, 30_000)
		_, err := n.connectTCP(client, n.Server, n.Server.Addr(ipv6))
		noError(n.t, err)
	}
}

// awaitService is expectService for links that have only just come up.
func (n *network) awaitService(client *testbed.Host) {
	n.t.Helper()
	for _, ipv6 := range eachFamily {
		f := openFlow(n.t, client, n.Server, ipv6)
		n.eventually("the server can be reached", func() (works bool) {
			return (n.crossingsOf(func() { works = f.works() }) >= 2 || n.router == nil) && works
		})
	}
	n.expectService(client)
}

// serveQUIC starts a server, and returns its address.
func (n *network) serveQUIC(ipv6 bool) netip.AddrPort {
	n.t.Helper()
	socket := openUDP(n.t, n.Server, n.Server.Addr(ipv6), 0)
	server, err := peers.Serve(socket.UDPConn, n.identity)
	noError(n.t, err)
	n.t.Cleanup(func() { server.Close() })
	return socket.addr
}

// fetchInBackground starts work over QUIC. Every byte is checked.
func (n *network) fetchInBackground(client *testbed.Host, ipv6 bool, work peers.Work) (wait func()) {
	n.t.Helper()
	server, socket := n.serveQUIC(ipv6), openUDP(n.t, client, client.Addr(ipv6), 0)
	result := make(chan error, 1)
	go func() {
		ctx, cancel := context.WithTimeout(n.t.Context(), time.Minute)
		defer cancel()
		_, err := peers.Fetch(ctx, socket.UDPConn, server, n.identity, work)
		result <- err
	}()
	return func() {
		n.t.Helper()
		noError(n.t, <-result)
	}
}

func (n *network) download(client *testbed.Host, ipv6 bool, bytes int64) {
	n.t.Helper()
	n.fetchInBackground(client, ipv6, peers.Work{Download: bytes})()
}

// connectTCP sends some data to a new listener, and returns whom that saw.
func (n *network) connectTCP(client, server *testbed.Host, addr netip.Addr) (netip.Addr, error) {
	listener, err := server.Listen("tcp", netip.AddrPortFrom(addr, 0).String())
	noError(n.t, err)
	defer listener.Close()
	ctx, cancel := context.WithTimeout(n.t.Context(), arrivalPatience)
	defer cancel()
	out, err := client.DialContext(ctx, "tcp", listener.Addr().String())
	if err != nil {
		return netip.Addr{}, err
	}
	defer out.Close()
	go func() { _, _ = out.Write(make([]byte, 100_000)) }()
	in, err := listener.Accept()
	noError(n.t, err)
	defer in.Close()
	noError(n.t, in.SetDeadline(time.Now().Add(arrivalPatience)))
	_, err = io.CopyN(io.Discard, in, 100_000)
	return in.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap(), err
}

// routerStatus and routerFlow are the parts of the JSON reports that tests read.
type routerStatus struct {
	// pid is set by upWithEtc.
	pid           int
	LANs          []struct{ Attached bool }
	UptimeSeconds float64 `json:"uptime_seconds"`
	BufferedBytes int     `json:"buffered_bytes"`
	HeldReplies   int     `json:"held_replies"`
	Warnings      []struct{ Code, Message, Remedy string }
	Counters      struct {
		Copies, Held, Probes, Echoes int
		PacketsDown                  int `json:"packets_down"`
		FlowsSeen                    int `json:"flows_seen"`
		Events                       map[string]int
	}
}

type routerFlow struct {
	Client      string
	QUICVersion string `json:"quic_version"`
	PacketsUp   int    `json:"packets_up"`
	PacketsDown int    `json:"packets_down"`
}

func (n *network) ask(command string, answer any) {
	n.t.Helper()
	out, err := n.router.Ask(n.t.Context(), command, "--json")
	noError(n.t, err)
	noError(n.t, json.Unmarshal([]byte(out), answer))
}

func (n *network) status() (s routerStatus) {
	n.t.Helper()
	n.ask("status", &s)
	return s
}

// expectFlowFrom checks that the router has followed a QUIC flow of this address
// from its handshake on, in both directions.
func (n *network) expectFlowFrom(client *testbed.Host, ipv6 bool) {
	n.t.Helper()
	n.eventually("the router lists a whole QUIC flow of the client", func() bool {
		n.download(client, ipv6, 30_000)
		var answer struct{ Flows []routerFlow }
		n.ask("flows", &answer)
		return slices.ContainsFunc(answer.Flows, func(f routerFlow) bool {
			return netip.MustParseAddrPort(f.Client).Addr() == client.Addr(ipv6) && f.QUICVersion != "" && f.PacketsUp > 0 && f.PacketsDown > 0
		})
	})
}

// awaitWarning waits for a standing warning that names its cause and a remedy.
func (n *network) awaitWarning(code, cause string) {
	n.t.Helper()
	n.eventually("status warns "+code+" of "+cause, func() bool {
		for _, w := range n.status().Warnings {
			if w.Code == code && strings.Contains(w.Message, cause) && w.Remedy != "" {
				return true
			}
		}
		return false
	})
}

func linkOf(t *testing.T, host *testbed.Host, name string) netlink.Link {
	t.Helper()
	link, err := host.Netlink.LinkByName(name)
	noError(t, err)
	return link
}

func ipNet(prefix netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: prefix.Addr().AsSlice(), Mask: net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen())}
}

// addAddresses brings an interface up with these addresses, in subnets of the usual size.
func addAddresses(t *testing.T, host *testbed.Host, name string, addrs ...netip.Addr) {
	t.Helper()
	link := linkOf(t, host, name)
	for _, addr := range addrs {
		prefix := netip.PrefixFrom(addr, byFamily(addr.Is6(), 24, 64))
		noError(t, host.Netlink.AddrReplace(link, &netlink.Addr{IPNet: ipNet(prefix), Flags: unix.IFA_F_NODAD}))
	}
	noError(t, host.Netlink.LinkSetUp(link))
}

func routeThrough(t *testing.T, host *testbed.Host, gateways ...netip.Addr) {
	t.Helper()
	for _, gateway := range gateways {
		noError(t, host.Netlink.RouteReplace(&netlink.Route{Gw: gateway.AsSlice()}))
	}
}

func addrs(texts ...string) []netip.Addr {
	parsed := make([]netip.Addr, len(texts))
	for i, text := range texts {
		parsed[i] = netip.MustParseAddr(text)
	}
	return parsed
}

// plugIn joins a new client to the router's interface name, in subnets of its
// own, and lets it out through the firewall.
func (n *network) plugIn(name string) *testbed.Host {
	n.t.Helper()
	client, err := n.NewHost("guest")
	noError(n.t, err)
	gateways, own := addrs("192.168.88.1", "fd88::1"), addrs("192.168.88.10", "fd88::a")
	client.IPv4, client.IPv6 = own[0], own[1]
	noError(n.t, testbed.Veth(n.Router, name, client, testbed.HostInterface))
	addAddresses(n.t, n.Router, name, gateways...)
	addAddresses(n.t, client, testbed.HostInterface, own...)
	routeThrough(n.t, client, gateways...)
	n.allowFrom(name)
	return client
}
