package e2e

import (
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"

	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// Hosts that change while the router runs.

func (n *network) awaitHealth(want int) {
	n.t.Helper()
	n.eventually("/healthz answers "+http.StatusText(want), func() bool {
		status, _ := askDashboard(n.t, n.Router, "http://127.0.0.1:7364/healthz", nil)
		return status == want
	})
}

func TestAFaultIsNamedEverywhereAndGoesWithItsRemedy(t *testing.T) {
	t.Parallel()
	const elsewhere = "ip rule add lookup 52 priority 5270; ip route add table 52 "
	for name, c := range map[string]struct {
		breakage, check, cause string
		health                 int
	}{
		"a route in another table":        {elsewhere + "192.168.77.0/24 via 198.51.100.2", "route", "rule 5270 looks them up in table 52", http.StatusServiceUnavailable},
		"for part of the subnet":          {elsewhere + "192.168.77.8/29 via 198.51.100.2", "route", "table 52", http.StatusServiceUnavailable},
		"a route that refuses":            {elsewhere + "blackhole 192.168.0.0/16", "route", "table 52", http.StatusServiceUnavailable},
		"a rule that refuses the clients": {"ip rule add from 192.168.77.0/24 iif lan0 prohibit priority 100", "route", "refuses the IPv4 packets of clients on lan0", http.StatusServiceUnavailable},
		"forwarding switched off":         {"sysctl -w net.ipv4.ip_forward=0", "forwarding", "IPv4 forwarding is off", http.StatusServiceUnavailable},
		"a kill switch": {`nft 'add table ip vpn; add chain ip vpn out { type filter hook forward priority 0; }; add rule ip vpn out oifname "wan0" drop'`,
			"firewall", "table ip vpn", http.StatusOK},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for _, program := range []string{"ip", "nft", "sysctl"} {
				needProgram(t, program)
			}
			n := newNetwork(t, testbed.Options{}).up()
			n.shell(c.breakage)
			n.awaitWarning("host-"+c.check, c.cause)
			n.awaitHealth(c.health)
			d := n.examine()
			d.expect(t, c.check, "fail", c.cause)
			if _, metrics := askDashboard(t, n.Router, "http://127.0.0.1:7364/metrics", nil); !strings.Contains(metrics, "host-"+c.check) ||
				!strings.Contains(n.router.Output(), c.cause) || len(d.complaints("router")) > 0 {
				t.Errorf("the metrics or the log lack it, or doctor says it twice: %+v", d.Findings)
			}
			remedy := d.complaints(c.check)[0].Remedy
			if c.check == "firewall" && !strings.Contains(remedy, "lets every client on lan0 send anything out by wan0; the block may be deliberate") {
				t.Errorf("the remedy has no caution: %s", remedy)
			}
			n.shell(remedy)
			n.eventually("the warning has gone", func() bool { return len(n.status().Warnings) == 0 })
			n.awaitHealth(http.StatusOK)
			n.expectSteered(n.flow(false))
		})
	}
}

// A port that takes no more programs, by either way of attaching them, joins the LAN's bridge.
func TestHealthFollowsWhetherPacketsAreSteered(t *testing.T) {
	t.Parallel()
	needProgram(t, "tc")
	n := newNetwork(t, testbed.Options{})
	n.bridge(lanName)
	n.up().awaitHealth(http.StatusOK)
	n.shell("ip link add full0 type veth; tc qdisc add dev full0 ingress_block 1 clsact")
	port := linkOf(t, n.Router, "full0").Attrs().Index
	for full := error(nil); full == nil; {
		program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.SchedCLS, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, -1), asm.Return()}})
		noError(t, err)
		defer program.Close()
		full = n.Router.Do(func() error {
			attached, err := link.AttachTCX(link.TCXOptions{Interface: port, Program: program, Attach: ebpf.AttachTCXIngress})
			if err == nil {
				t.Cleanup(func() { attached.Close() })
			}
			return err
		})
	}
	n.shell("ip link set full0 master br0")
	n.awaitHealth(http.StatusServiceUnavailable)
	n.awaitWarning("steering-failed", "full0")
	n.download(n.Client, false, 30_000)
	n.shell("ip link del full0")
	n.awaitHealth(http.StatusOK)
	n.expectSteered(n.flow(false))
}

func TestAddressesReservedForExamplesAreNotTakenForTheInternet(t *testing.T) {
	t.Parallel()
	needProgram(t, "ip")
	n := newNetwork(t, testbed.Options{}).up()
	n.shell("ip address add 203.0.113.1/32 dev lo; ip route add 192.0.2.0/24 via 192.168.77.10")
	n.examine().expect(t, "uplink", "ok", "IPv4 from lan0 leaves by wan0")
}

// A vendor's kernel may have the features of a far later release.
func TestNoKernelIsRefusedForItsVersion(t *testing.T) {
	t.Parallel()
	needProgram(t, "setarch")
	n := newNetwork(t, testbed.Options{})
	n.upUnder(alwaysSteer, "setarch", "--uname-2.6")
	n.expectSteered(n.flow(false))
	binary, err := testbed.RouterBinary()
	noError(t, err)
	if out := n.shell("setarch --uname-2.6 " + binary + " doctor --socket " + n.Dir + "/control.sock || true"); !strings.Contains(out, "ok    kernel      Linux 2.6") {
		t.Errorf("doctor says:\n%s", out)
	}
}

func TestOurOwnDevicesAreNotOfferedAsALAN(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{}).up()
	if _, err := n.router.Ask(t.Context(), "assess", "--lan", "pemi1"); err == nil || !strings.Contains(err.Error(), lanName) || strings.Contains(err.Error(), tunName) {
		t.Errorf("got %v", err)
	}
}

func TestClientsOutsideTheLANsSubnetsAreHelped(t *testing.T) {
	t.Parallel()
	needProgram(t, "ip")
	for name, c := range map[string]struct{ address, route string }{
		"with the uplink's prefix": {"2001:db8::77", "ip route add 2001:db8::77 dev lan0"},
		"behind another router":    {"10.9.0.7", "ip route add 10.9.0.0/24 via 192.168.77.10"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := newNetwork(t, testbed.Options{}).up()
			addr := netip.MustParseAddr(c.address)
			_, err := n.Client.Run(t.Context(), "sh", "-c", "PATH=$PATH:/usr/sbin ip address add "+c.address+" dev "+testbed.HostInterface+byFamily(addr.Is6(), "", " nodad"))
			noError(t, err)
			n.shell(c.route)
			n.Client.IPv4, n.Client.IPv6 = addr, addr
			n.expectSteered(n.flow(addr.Is6()))
			n.expectFlowFrom(n.Client, addr.Is6())
			n.eventually("its pings are answered", func() bool { return n.status().Counters.Echoes > 0 })
		})
	}
}
