package e2e

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.zx2c4.com/wireguard/tun"

	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

type finding struct{ Check, Level, Message, Remedy string }

type diagnosis struct {
	Healthy  bool
	Findings []finding
}

// examine runs doctor on the router, by default for the testbed's LAN.
func (n *network) examine(args ...string) (d diagnosis) {
	n.t.Helper()
	binary, err := testbed.RouterBinary()
	noError(n.t, err)
	if args == nil {
		args = []string{"--config", os.DevNull, "--lan", lanName}
	}
	args = append([]string{"doctor", "--json", "--socket", filepath.Join(n.Dir, "control.sock")}, args...)
	out, exit := n.Router.Run(n.t.Context(), binary, args...)
	noError(n.t, json.Unmarshal([]byte(out), &d))
	if d.Healthy != (exit == nil) {
		n.t.Errorf("healthy is %v, but the exit was %v", d.Healthy, exit)
	}
	for _, f := range d.Findings {
		if f.Level != "ok" && f.Remedy == "" {
			n.t.Errorf("no remedy for %+v", f)
		}
	}
	return d
}

func (d diagnosis) expect(t *testing.T, check, level, words string) {
	t.Helper()
	if !slices.ContainsFunc(d.Findings, func(f finding) bool {
		return f.Check == check && f.Level == level && strings.Contains(f.Message+" "+f.Remedy, words)
	}) {
		t.Errorf("no %s for %s with %q in %+v", level, check, words, d.Findings)
	}
}

// complaints returns the warnings and failures of these checks.
func (d diagnosis) complaints(checks ...string) []finding {
	return slices.DeleteFunc(slices.Clone(d.Findings), func(f finding) bool { return f.Level == "ok" || !slices.Contains(checks, f.Check) })
}

func TestDoctorSeesPacketsPassThrough(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{})
	n.examine().expect(t, "traffic", "skipped", "no router is running")
	n.up().expectSteered(n.flow(false))
	d := n.examine()
	d.expect(t, "traffic", "ok", "passes through the router")
	if complaints := d.complaints("lan", "uplink", "forwarding", "nat", "router"); !d.Healthy || len(complaints) > 0 {
		t.Errorf("a working router drew %+v", d.Findings)
	}
}

func TestDoctorsRemediesMendTheHost(t *testing.T) {
	t.Parallel()
	const nat = "nft 'add table ip n; add chain ip n out { type nat hook postrouting priority 100; }; add rule ip n out masquerade'\n"
	for _, tc := range []struct {
		name, breakage, check, level string
		words                        []string
	}{
		{"no forwarding", nat + "echo 0 >/proc/sys/net/ipv4/ip_forward", "forwarding", "fail", []string{"IPv4 forwarding is off"}},
		{"no NAT", "", "nat", "warn", []string{"nothing translates 192.168.77.0/24 on wan0"}},
		{"Docker's policy", nat + "iptables -P FORWARD DROP; iptables -N DOCKER-USER; iptables -A FORWARD -j DOCKER-USER",
			"firewall", "fail", []string{"table ip filter, chain FORWARD, drops IPv4 QUIC", "-I DOCKER-USER"}},
		{"an iptables rule on ports", nat + "iptables -A FORWARD -p udp -m multiport --dports 80,400:500 -m comment --comment x -j REJECT",
			"firewall", "fail", []string{"drops IPv4 QUIC"}},
		{"zones in a table of their own", nat + `nft -f - <<'RULES'
			table inet zones {
				chain public { udp dport { 123, 500-600 } accept; ip saddr { 10.0.0.0/8, 172.16.0.0/12 } accept; reject; }
				chain in { type filter hook input priority 10; ct state established,related accept
					iifname vmap { "lo" : accept, "lan0" : goto public }; }
				chain through { type filter hook forward priority 10; ct state vmap { established : accept, invalid : drop }
					iifname . oifname { "lan1" . "wan0" } accept; iifname "la*" jump public; }
			}` + "\nRULES", "firewall", "fail", []string{"table inet zones, chain through, drops IPv4 QUIC", "drops DHCP", "drops DNS"}},
	} {
		t.Run(tc.name, func(t *testing.T) {
			t.Parallel()
			for _, program := range []string{"nft", "iptables", "sysctl"} {
				needProgram(t, program)
			}
			n := newNetwork(t, testbed.Options{NoFirewall: true})
			openUDP(t, n.Router, n.Router.IPv4, 53)
			openUDP(t, n.Router, n.Router.IPv4, 67)
			n.shell(tc.breakage)
			quic := func() udpFlow {
				f := udpFlow{client: openUDP(t, n.Client, n.Client.IPv4, 0), server: openUDP(t, n.Server, n.Server.IPv4, 443)}
				f.dial = f.server.addr
				return f
			}
			broken := quic()
			if broken.works() {
				t.Fatal("the host is not broken")
			}
			broken.close()
			d := n.examine()
			for _, words := range tc.words {
				d.expect(t, tc.check, tc.level, words)
			}
			for _, complaint := range d.complaints(tc.check) {
				if strings.HasPrefix(complaint.Remedy, "sudo") {
					n.shell(complaint.Remedy)
				}
			}
			if d = n.examine(); !d.Healthy {
				t.Errorf("after the remedies: %+v", d.Findings)
			}
			n.eventually("the remedies let QUIC through", quic().works)
		})
	}
}

func TestDoctorAdmitsWhatItCannotTell(t *testing.T) {
	t.Parallel()
	needProgram(t, "nft")
	n := newNetwork(t, testbed.Options{NoFirewall: true})
	n.shell(`nft 'add table ip t; add chain ip t c { type filter hook forward priority 0; policy drop; }; add rule ip t c ether saddr 2:0:0:0:0:1 accept'`)
	n.examine().expect(t, "firewall", "warn", "may drop IPv4 QUIC")
}

func TestDoctorFindsAnUplinkDeafToAdvertisements(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{})
	noError(t, n.Router.Netlink.RouteDel(&netlink.Route{Gw: n.Server.IPv6.AsSlice()}))
	noError(t, n.Router.Sysctl("net/ipv6/conf/wan0/accept_ra", "1"))
	n.examine().expect(t, "forwarding", "warn", "wan0/accept_ra=2")
}

func TestDoctorKnowsALANWithNoEthernetHeader(t *testing.T) {
	t.Parallel()
	needProgram(t, "ip")
	for _, address := range []string{"10.8.0.1/24", "10.8.0.1 peer 10.8.0.2"} {
		n := newNetwork(t, testbed.Options{NoFirewall: true})
		n.shell("ip tuntap add vpn0 mode tun; ip link set vpn0 up; ip address add " + address + " dev vpn0")
		// Without a reader, a TUN has no carrier.
		noError(t, n.Router.Do(func() error {
			device, err := tun.CreateTUN("vpn0", 1420)
			if err == nil {
				t.Cleanup(func() { device.Close() })
			}
			return err
		}))
		d := n.up("vpn0").examine("--config", os.DevNull)
		d.expect(t, "lan", "ok", "vpn0 has 10.8.0.1")
		d.expect(t, "traffic", "ok", "passes through the router")
		if !d.Healthy || slices.ContainsFunc(d.Findings, func(f finding) bool { return strings.Contains(f.Message, "DHCP") }) {
			t.Errorf("with %s: %+v", address, d.Findings)
		}
	}
}

func TestDoctorNamesWhyOnlyOneDirectionPasses(t *testing.T) {
	t.Parallel()
	needProgram(t, "ip")
	n := newNetwork(t, testbed.Options{})
	// The client has a second cable, and its answers take that.
	noError(t, testbed.Veth(n.Router, "eth1", n.Client, "eth1"))
	addAddresses(t, n.Client, "eth1")
	for _, name := range []string{"all", "eth1"} {
		noError(t, n.Client.Sysctl("net/ipv4/conf/"+name+"/rp_filter", "0"))
	}
	n.shell("ip link set eth1 up; ip route add 192.168.77.10 dev eth1")
	n.up().eventually("status names the route", func() bool {
		n.download(n.Client, false, 1_000_000)
		n.shell("ip link set eth1 down; ip link set eth1 up; ip route add 192.168.77.10 dev eth1") // or it would look only in ten seconds
		return slices.ContainsFunc(n.status().Warnings, func(w struct{ Code, Message, Remedy string }) bool { return w.Code == "host-directions" })
	})
	d := n.examine()
	d.expect(t, "directions", "warn", "a route to 192.168.77.10/32 leads out of eth1, not lan0")
	for _, complaint := range d.complaints("directions") {
		if strings.HasPrefix(complaint.Remedy, "sudo") {
			n.shell(complaint.Remedy)
		}
	}
	n.expectFlowFrom(n.Client, false)
}
