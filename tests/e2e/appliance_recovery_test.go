package e2e

import (
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/vishvananda/netlink"

	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// The access point's rules and journal, when the host changes under them.

func TestNoRuleTouchesTrafficWithinABridge(t *testing.T) {
	t.Parallel()
	needProgram(t, "ip")
	n := newBareHost(t)
	other, err := n.NewHost("other")
	noError(t, err)
	noError(t, testbed.Veth(n.Router, "eth1", other, testbed.HostInterface))
	n.shell("ip link add br0 type bridge mcast_snooping 0; for port in lan0 eth1; do ip link set $port master br0 up; done; ip link set br0 up")
	for _, key := range []string{"iptables", "ip6tables"} {
		if err := n.Router.Sysctl("net/bridge/bridge-nf-call-"+key, "1"); os.IsNotExist(err) {
			testbed.Skip(t, "br_netfilter is not loaded")
		}
	}
	n.router = n.Up(t, testbed.RouterOptions{Config: strings.Replace(wiredConfig, "lan0", "br0", 1), LAN: []string{}})
	n.expectWiredService()
	for _, pair := range [][]string{{"169.254.1.1", "169.254.1.2"}, {"10.5.5.1", "10.5.5.2"}, {"fd55::1", "fd55::2"}} {
		own := addrs(pair...)
		addAddresses(t, n.Client, testbed.HostInterface, own[0])
		addAddresses(t, other, testbed.HostInterface, own[1])
		f := udpFlow{client: openUDP(t, n.Client, own[0], 0), server: openUDP(t, other, own[1], 0)}
		f.dial = f.server.addr
		n.eventually(pair[0]+" reaches "+pair[1], f.works)
	}
}

func TestFlowsThatBeganWithoutNATRecover(t *testing.T) {
	t.Parallel()
	needProgram(t, "nft")
	n := newBareHost(t)
	n.router = n.Up(t, wiredRouter)
	n.expectWiredService()
	saved := filepath.Join(n.Dir, "saved.nft")
	for _, upset := range []string{
		"nft 'flush ruleset; add table inet own; add chain inet own c { type filter hook forward priority 0; }; add rule inet own c ct state invalid drop'",
		"ip link set lan0 group default",
	} {
		flows := []udpFlow{n.flow(false)}
		flows[0].exchange([]byte("before"))
		noError(t, n.router.Signal(syscall.SIGSTOP)) // which holds the gap open
		n.shell(upset)
		n.eventually("a flow leaves without NAT", func() bool {
			f := n.flow(false)
			f.client.send(f.dial, []byte("in the gap"))
			flows = append(flows, f)
			up, arrived := f.server.receiveWithin(silence)
			return arrived && up.from.Addr() == n.Client.IPv4
		})
		noError(t, n.router.Signal(syscall.SIGCONT))
		for _, f := range flows {
			n.eventually("the flow works after "+upset, f.works)
		}
	}

	// A rule set that was saved while we run loads over the live one, with or without a flush.
	want := n.shell("nft list ruleset | tee " + saved)
	for _, first := range []string{"flush ruleset", ""} {
		n.shell("{ echo " + first + "; cat " + saved + "; } | nft -f -")
		n.eventually("our rules stand once", func() bool {
			return strings.Count(n.shell("nft list ruleset"), "masquerade") == strings.Count(want, "masquerade")
		})
		n.expectWiredService()
	}
}

func TestAChangeRightAfterOursIsNotTakenForOurs(t *testing.T) {
	t.Parallel()
	needProgram(t, "nft")
	n := newBareHost(t)
	n.router = n.Up(t, wiredRouter)
	n.expectWiredService()
	conn, err := nftables.New(nftables.WithNetNSFd(int(n.Router.Namespace)), nftables.AsLasting())
	noError(t, err)
	defer func() { noError(t, conn.CloseLasting()) }()
	table := &nftables.Table{Family: nftables.TableFamilyIPv4, Name: "pemi_ap"}
	chain := &nftables.Chain{Table: table, Name: "postrouting"}
	standsOnce := func() bool {
		rules, _ := conn.GetRules(table, chain)
		return len(rules) == 1
	}
	for range 3 {
		conn.DelTable(table)
		noError(t, conn.Flush())
		// With no pause, so as to come before the router reads its rules back.
		for began := time.Now(); !standsOnce(); {
			if time.Since(began) > time.Minute {
				t.Fatal("the rules are not put back")
			}
		}
		conn.AddRule(&nftables.Rule{Table: table, Chain: chain, Exprs: []expr.Any{&expr.Masq{}}})
		noError(t, conn.Flush())
		n.eventually("our rules stand once", standsOnce)
	}
	n.eventually("the router leaves them alone", func() bool {
		before := n.shell("nft --handle list ruleset")
		time.Sleep(time.Second)
		return n.shell("nft --handle list ruleset") == before
	})
}

func TestAFailedUndoIsTriedAgain(t *testing.T) {
	t.Parallel()
	needProgram(t, "mount")
	for _, how := range []string{"by cleanup", "by the next start"} {
		n := newBareHost(t)
		before := n.routingSetup()
		n.router = n.Up(t, wiredRouter)
		n.router.Kill()
		cmd := exec.Command("sh", "-ec", `mount --bind -o ro /proc/sys /proc/sys; exec "$@"`, "sh", n.router.Binary, "cleanup", "--socket", n.router.Socket)
		cmd.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS}
		process, err := n.Router.Start(cmd)
		noError(t, err)
		if err := process.Wait(); err == nil || !strings.Contains(err.Error(), "read-only") || !strings.Contains(err.Error(), "journal is kept") {
			t.Errorf("cleanup gave %v", err)
		}
		if how == "by cleanup" {
			_, err = n.router.Ask(t.Context(), "cleanup")
		} else {
			err = n.Up(t, wiredRouter).Stop()
		}
		noError(t, err)
		n.expectRoutingSetup(before)
	}
}

func TestNoWarningOfWhatTheAccessPointIsAboutToMend(t *testing.T) {
	t.Parallel()
	needProgram(t, "ip")
	n := newBareHost(t)
	n.router = n.Up(t, wiredRouter)
	n.expectWiredService()
	// Changes at odd times meet the checks at every stage of their round.
	for i := range 6 {
		name := "up" + string(rune('0'+i))
		n.shell("ip link add " + name + " type veth peer name far" + name + "; ip link set " + name + " up; ip link set far" + name + " up")
		noError(t, n.Router.Netlink.RouteReplace(&netlink.Route{LinkIndex: linkOf(t, n.Router, name).Attrs().Index, Dst: ipNet(netip.MustParsePrefix("0.0.0.0/0"))}))
		time.Sleep(330 * time.Millisecond)
	}
	n.eventually("the last uplink forwards", func() bool { return n.shell("cat /proc/sys/net/ipv4/conf/up5/forwarding") == "1\n" })
	if log := n.router.Output(); strings.Contains(log, "forwarding is off") {
		t.Error("the router warned of forwarding")
	}
}
