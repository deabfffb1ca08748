package e2e

import (
	"errors"
	"net/netip"
	"strings"
	"testing"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/netstack/packet"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// Hosts as other software sets them up.

func TestBehindDockersForwardingPolicy(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{})
	table := &nftables.Table{Family: nftables.TableFamilyIPv4, Name: "filter"}
	forward := &nftables.Chain{
		Table: table, Name: "FORWARD", Type: nftables.ChainTypeFilter,
		Hooknum: nftables.ChainHookForward, Priority: nftables.ChainPriorityFilter, Policy: new(nftables.ChainPolicyDrop),
	}
	n.changeRules(func(conn *nftables.Conn) {
		conn.AddTable(table)
		conn.AddChain(forward)
	})
	n.up().expectStoppedUp(n.flow(false), "the policy is to drop")
	if out, err := n.router.Ask(t.Context(), "doctor", "--lan", lanName); err == nil || !strings.Contains(out, "FORWARD") {
		t.Errorf("doctor should fail and name the chain; it returned %v and said:\n%s", err, out)
	}
	n.changeRules(func(conn *nftables.Conn) {
		conn.AddRule(&nftables.Rule{Table: table, Chain: forward, Exprs: ruleOf(ifIn(lanName), ifOut(wanName), thenAccept)})
		conn.AddRule(&nftables.Rule{Table: table, Chain: forward, Exprs: ruleOf(ifIn(wanName), ifOut(lanName), thenAccept)})
	})
	n.expectService(n.Client)
	n.expectFlowFrom(n.Client, false)
}

func TestBehindNetworkManagersSharedMode(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{NoFirewall: true})
	for _, subnet := range []netip.Prefix{testbed.LAN4, testbed.LAN6} {
		fromClients := ifSource(subnet.Addr(), subnet.Bits())
		n.addChain("nat", atSNAT, ruleOf(fromClients, thenMasquerade))
		n.addChain("shared", atForward, ruleOf(ifIn(lanName), fromClients, thenAccept))
	}
	shared := n.addChain("shared", atForward,
		ruleOf(ifOut(lanName), ifEstablished, thenAccept),
		ruleOf(ifIn(lanName), ifOut(lanName), thenAccept),
		ruleOf(ifIn(lanName), thenCount, thenReject),
		ruleOf(ifOut(lanName), thenCount, thenReject))
	n.up().expectService(n.Client)
	for _, ipv6 := range eachFamily {
		n.expectFlowFrom(n.Client, ipv6)
	}
	if got := shared.counted(); got != 0 {
		t.Errorf("%d packets were rejected", got)
	}
}

func TestFirewallRestartDisturbsNothing(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		n := newNetwork(t, testbed.Options{}).up()
		f := n.flow(ipv6)
		routeThrough(t, n.Server, n.uplinkAddr(ipv6)) // for while there is no NAT
		n.expectSteered(f)
		n.changeRules((*nftables.Conn).FlushRuleset)
		n.expectSteered(f)
		noError(t, n.InstallFirewall())
		n.expectService(n.Client)
	})
}

func TestReversePathFiltersActAsWithoutUs(t *testing.T) {
	t.Parallel()
	failedLookup := ruleOf(
		ifEqual(&expr.Fib{Register: 1, FlagSADDR: true, FlagIIF: true, ResultOIF: true}, make([]byte, 4)), ifUDP, thenDrop)
	for name, c := range map[string]struct {
		mode    string
		rules   [][]expr.Any
		admits4 bool
		admits6 bool
	}{
		"off": {"0", nil, true, true}, "strict": {"1", nil, false, true}, "loose": {"2", nil, true, true},
		"by rule": {"0", [][]expr.Any{failedLookup}, false, false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := newNetwork(t, testbed.Options{})
			for _, device := range []string{"all", "default", lanName, wanName} {
				noError(t, n.Router.Sysctl("net/ipv4/conf/"+device+"/rp_filter", c.mode))
			}
			n.addChain("rpfilter", atPrerouting, c.rules...)
			n.up().expectService(n.Client)
			for _, ipv6 := range eachFamily {
				f := n.flow(ipv6)
				ofTheUplink := netip.AddrPortFrom(n.Server.Addr(ipv6).Next(), 4444)
				n.sendFrames(n.Client, nil, packet.AppendUDP(nil, ofTheUplink, f.dial, []byte("astray")))
				if byFamily(ipv6, c.admits4, c.admits6) {
					f.server.expect([]byte("astray"))
				} else {
					f.server.expectNothing("its source is not on the LAN")
				}
			}
		})
	}
}

// startVPN sends all that comes from the LAN out by a second link, chosen by a
// mark, with a route that blocks it when that link is down. It returns the
// router's addresses there.
func (n *network) startVPN() []netip.Addr {
	const name, mark, table = "vpn0", 0x51, 100
	near, far := addrs("10.9.0.1", "fd09::1"), addrs("10.9.0.2", "fd09::2")
	noError(n.t, testbed.Veth(n.Router, name, n.Server, name))
	addAddresses(n.t, n.Router, name, near...)
	addAddresses(n.t, n.Server, name, far...)
	for _, gateway := range far {
		everywhere := ipNet(netip.PrefixFrom(gateway, 0).Masked())
		rule := netlink.NewRule()
		rule.Family, rule.Mark, rule.Table, rule.Priority = int(nfFamily(gateway)), mark, table, 100
		noError(n.t, errors.Join(
			n.Router.Netlink.RouteAdd(&netlink.Route{Table: table, Gw: gateway.AsSlice(), Priority: 1}),
			n.Router.Netlink.RouteAdd(&netlink.Route{Table: table, Dst: everywhere, Type: unix.RTN_BLACKHOLE, Priority: 2}),
			n.Router.Netlink.RuleAdd(rule)))
	}
	n.allow("forward", ruleOf(ifIn(lanName), ifOut(name)))
	n.addChain("vpn-nat", atSNAT, ruleOf(ifOut(name), thenMasquerade))
	n.addChain("vpn", atPrerouting,
		ruleOf(ifIn(lanName), thenSet(expr.MetaKeyMARK, mark)),
		ruleOf(ifIn(name), thenSet(expr.MetaKeyMARK, mark+1))) // as a restored connection mark would be
	return near
}

func TestUDPTakesTheSameExitAsTCP(t *testing.T) {
	t.Parallel()
	for name, vpnFirst := range map[string]bool{"VPN first": true, "router first": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := newNetwork(t, testbed.Options{})
			if !vpnFirst {
				n.up()
			}
			exits := n.startVPN()
			if vpnFirst {
				n.up()
			}
			n.awaitService(n.Client)
			for _, exit := range exits {
				up, _ := n.expectSteered(n.flow(exit.Is6()))
				tcp, err := n.connectTCP(n.Client, n.Server, n.Server.Addr(exit.Is6()))
				if err != nil || tcp != exit || up.from.Addr() != exit {
					t.Errorf("UDP left by %v and TCP by %v (%v), want both by %v", up.from.Addr(), tcp, err, exit)
				}
			}
			noError(t, n.Router.Netlink.LinkSetDown(linkOf(t, n.Router, "vpn0")))
			for _, ipv6 := range eachFamily {
				n.expectStoppedUp(n.flow(ipv6), "the VPN is down")
			}
		})
	}
}

func TestFlowOffloadIsNamedOnlyWhenItIsOn(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{}).up()
	if warnings := n.status().Warnings; len(warnings) > 0 {
		t.Errorf("a plain host draws the warnings %v", warnings)
	}
	table := &nftables.Table{Family: nftables.TableFamilyINet, Name: "fastpath"}
	err := n.tryRules(func(conn *nftables.Conn) {
		conn.AddTable(table)
		conn.AddFlowtable(&nftables.Flowtable{Table: table, Name: "flows", Devices: []string{lanName, wanName}})
	})
	if errors.Is(err, unix.ENOENT) || errors.Is(err, unix.EOPNOTSUPP) {
		t.Log("this kernel has no flowtables, so offload cannot be on")
		return
	}
	noError(t, err)
	n.addChain(table.Name, atForward, []expr.Any{&expr.FlowOffload{Name: "flows"}})
	n.awaitWarning("flow-offload", table.Name)
	n.expectService(n.Client)
	for _, ipv6 := range eachFamily {
		for f, i := n.flow(ipv6), 0; i < 20; i++ {
			n.expectSteered(f)
		}
	}
}
