package e2e

import (
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// What the access point hands to its clients: addresses, and names that resolve.

const wiredLAN = alwaysSteer + "[ap]\ninterface = 'lan0'\naddress = '192.168.77.1/24'\n"

var stranger = net.HardwareAddr{2, 0, 0, 0, 0, 0x99}

// grants reports whether dnsmasq, once it answers, lets that device have that address.
func (n *network) grants(mac net.HardwareAddr, address string) bool {
	n.t.Helper()
	var granted netip.Addr
	n.eventually("DHCP answers", func() bool {
		granted, _ = n.dhcp(dhcpRequest, mac, netip.MustParseAddr(address), "some-device")
		return granted.IsValid()
	})
	return granted.String() == address
}

func (n *network) awaitNoWarning() {
	n.t.Helper()
	n.eventually("the warning goes with its cause", func() bool { return len(n.status().Warnings) == 0 })
}

func TestLeasesOutlastARestartAndAnUpgrade(t *testing.T) {
	t.Parallel()
	n := newBareHost(t)
	// The first release kept them beside its journal, and leased the whole subnet.
	old, printer := filepath.Join(n.Dir, "control.ap"), net.HardwareAddr{2, 0, 0, 0, 0, 7}
	noError(t, os.Mkdir(old, 0o700))
	noError(t, os.WriteFile(filepath.Join(old, "dnsmasq.leases"), []byte("0 "+printer.String()+" 192.168.77.222 printer *\n"), 0o600))
	n.router = n.Up(t, wiredRouter)
	n.expectWiredService()
	for range 2 {
		if n.grants(stranger, n.Client.IPv4.String()) || !n.resolves("phone") || !n.grants(printer, "192.168.77.222") {
			t.Fatal("a lease is lost")
		}
		noError(t, n.router.Stop())
		if _, err := os.Stat(old); err == nil {
			t.Error("something is left that a reboot would lose")
		}
		n.router = n.Up(t, wiredRouter)
	}
}

func TestClientsAreServedThoughLeasesCannotBeKept(t *testing.T) {
	t.Parallel()
	n := newBareHost(t)
	n.router = n.Up(t, testbed.RouterOptions{Config: "state_dir = '/dev/null/state'\n" + wiredConfig, LAN: []string{}})
	n.expectWiredService()
	n.awaitWarning("leases-unsaved", "not a directory")
}

func TestAReloadAppliesAddressesAndDNS(t *testing.T) {
	t.Parallel()
	n := newBareHost(t)
	n.router = n.Up(t, wiredRouter)
	if n.grants(stranger, "192.168.77.200") || !n.grants(stranger, "192.168.77.100") {
		t.Error("the default pool leaves no room")
	}
	n.serveDNS(5335, dnsmessage.RCodeSuccess)
	n.shell("nft 'add table ip t; add chain ip t c { type filter hook output priority 0; }; add rule ip t c oifname wan0 udp dport 53 drop'")
	mac := macOf(t, n.Client)
	if answer := n.reloadWith(wiredLAN + "pool = '192.168.77.100-192.168.77.100'\ndns = '198.51.100.2#5335'\n" +
		"[ap.fixed]\ntv = { mac = '" + mac.String() + "', address = '192.168.77.10' }"); strings.Contains(answer, "restart") {
		t.Error(answer)
	}
	n.eventually("the fixed name resolves, and others through the port", func() bool { return n.resolves("tv") && n.resolves("video.example") })
	if n.grants(net.HardwareAddr{2, 0, 0, 0, 0, 8}, "192.168.77.101") || n.grants(mac, "192.168.77.100") || !n.grants(mac, "192.168.77.10") {
		t.Error("the pool or the fixed address does not hold")
	}
	n.dhcp(dhcpDiscover, net.HardwareAddr{2, 0, 0, 0, 0, 8}, netip.IPv4Unspecified(), "late")
	n.awaitWarning("pool-full", "no address")

	// A Pi-hole on this host takes port 53.
	n.reloadWith(wiredLAN + "dns = '192.168.77.1'\ndns_direct = true")
	n.awaitWarning("no-resolver", "192.168.77.1 has nothing listening")
	openUDP(t, n.Router, netip.IPv4Unspecified(), dnsPort)
	n.reloadWith(wiredLAN + "dns = ['192.168.77.2', '192.168.77.3']\ndns_direct = true")
	n.eventually("clients are sent to the servers", func() bool {
		const dnsOption = 6
		_, options := n.dhcp(dhcpRequest, mac, n.Client.IPv4, "phone")
		return slices.Equal(options[dnsOption], []byte{192, 168, 77, 2, 192, 168, 77, 3})
	})
}

func TestAResolverThatFailsIsNamedUntilItWorks(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		breakage func(n *network) udpSocket
		want     string
	}{
		"closed":   {func(*network) udpSocket { return udpSocket{} }, "198.51.100.2:5335 has nothing listening"},
		"silent":   {func(n *network) udpSocket { return openUDP(n.t, n.Server, n.Server.IPv4, 5335) }, "does not answer"},
		"refusing": {func(n *network) udpSocket { return n.serveDNS(5335, dnsmessage.RCodeRefused) }, "refuses to answer"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := newBareHost(t)
			noError(t, n.Server.Sysctl("net/ipv4/icmp_ratelimit", "0"))
			broken := c.breakage(n)
			n.router = n.Up(t, testbed.RouterOptions{Config: wiredLAN + "dns = '198.51.100.2:5335'", LAN: []string{}})
			n.examine("--config", n.router.ConfigFile).expect(t, "dns", "fail", c.want)
			n.awaitWarning("no-resolver", c.want)
			if broken.UDPConn != nil {
				broken.Close()
			}
			n.serveDNS(5335, dnsmessage.RCodeSuccess)
			n.awaitNoWarning()
		})
	}
}

func TestADnsmasqThatHangsIsStartedAgain(t *testing.T) {
	t.Parallel()
	n := newBareHost(t)
	// A failing resolver has the router ask often, and shows that it has asked once.
	n.router = n.Up(t, testbed.RouterOptions{Config: wiredLAN + "dns = '127.0.0.1:5335'", LAN: []string{}})
	n.awaitWarning("no-resolver", "nothing listening")
	noError(t, syscall.Kill(n.dnsmasqs()[0], syscall.SIGSTOP))
	n.expectWiredService()
}

func TestADnsmasqThatNeverAnswersIsReported(t *testing.T) {
	t.Parallel()
	n := newBareHost(t)
	mute := n.addChain("mute", atInput, ruleOf(ifToPort(dnsPort), thenDrop))
	n.router = n.Up(t, wiredRouter)
	n.awaitWarning("dns-silent", "192.168.77.1:53")
	mute.remove()
	n.awaitNoWarning()
}

func TestAnUplinkThatComesIntoOurSubnetIsNamed(t *testing.T) {
	t.Parallel()
	needProgram(t, "ip")
	n := newBareHost(t)
	n.router = n.Up(t, wiredRouter)
	n.shell("ip address add 192.168.77.130/24 dev wan0 metric 100 valid_lft 600 preferred_lft 600")
	n.awaitWarning("subnet-in-use", "192.168.77.0/24 is in use on wan0")
	n.examine("--config", n.router.ConfigFile).expect(t, "router", "fail", `address = "10.73.0.1/24"`)
	n.shell("ip address del 192.168.77.130/24 dev wan0")
	n.awaitNoWarning()
}

func TestAdvertisementsDoNotLeadClientsPastTheirDNSServer(t *testing.T) {
	t.Parallel()
	const routerAdvertisement, dnsOption, headerSize = 134, 25, 16 // RFC 4861 and 8106
	for servers, want := range map[string]string{"'192.168.77.2'": "", "['192.168.77.2', '2001:db8::53']": "2001:db8::53"} {
		n := newBareHost(t)
		var listener net.PacketConn
		noError(t, n.Client.Do(func() (err error) { listener, err = net.ListenPacket("ip6:ipv6-icmp", "::"); return err }))
		defer listener.Close()
		n.router = n.Up(t, testbed.RouterOptions{Config: wiredLAN + "dns_direct = true\ndns = " + servers, LAN: []string{}})
		noError(t, listener.SetDeadline(time.Now().Add(2*arrivalPatience)))
		message, size := make([]byte, 1500), 0
		for message[0] != routerAdvertisement {
			var err error
			size, _, err = listener.ReadFrom(message)
			noError(t, err)
		}
		var got string
		for rest := message[headerSize:size]; len(rest) > 0; rest = rest[8*int(rest[1]):] {
			if rest[0] == dnsOption {
				got += net.IP(rest[8:24]).String()
			}
		}
		if got != want {
			t.Errorf("with %s, clients are told of %q", servers, got)
		}
		noError(t, n.router.Stop())
	}
}

func TestAnEntryFindsADeviceByTheNameInItsLease(t *testing.T) {
	t.Parallel()
	n := newBareHost(t)
	n.router = n.Up(t, testbed.RouterOptions{Config: wiredConfig + "[clients]\nPhone = { name = 'Work phone', profile = 'off' }", LAN: []string{}})
	n.expectWiredService()
	n.eventually("the device is listed by its new name, and left alone", func() bool {
		table, err := n.router.Ask(t.Context(), "clients")
		return err == nil && strings.Contains(table, "Work phone") && n.crossingsOf(func() { n.flow(false).exchange([]byte("left alone")) }) == 0
	})
}
