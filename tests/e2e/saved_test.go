package e2e

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// The host's tools for listing, saving and loading its firewall.

// expectPortBanned checks that a flow to port 7000 is dropped, and others are not.
func (n *network) expectPortBanned() {
	n.t.Helper()
	n.expectService(n.Client)
	for _, ipv6 := range eachFamily {
		server := openUDP(n.t, n.Server, n.Server.Addr(ipv6), 7000)
		n.flow(ipv6).client.send(server.addr, []byte("forbidden"))
		server.expectNothing("the saved firewall bans its port")
		server.Close()
	}
}

// bootFrom loads a saved rule set into a host that has no interface yet, and returns what it then has.
func (n *network) bootFrom(saved string) string {
	n.t.Helper()
	booted, err := n.NewHost("booted")
	noError(n.t, err)
	out, err := booted.Run(n.t.Context(), "sh", "-ec", `PATH=$PATH:/usr/sbin; nft -f "$0"; nft list ruleset`, saved)
	noError(n.t, err)
	return out
}

func TestSteeringLeavesNoTraceInASavedRuleSet(t *testing.T) {
	t.Parallel()
	needProgram(t, "nft")
	n := newNetwork(t, testbed.Options{})
	n.addChain("ban", atForward, ruleOf(ifToPort(7000), thenDrop))
	before, saved := n.shell("nft --stateless list ruleset"), filepath.Join(n.Dir, "saved.nft")
	n.up().expectPortBanned()
	if now := n.shell("nft --stateless list ruleset | tee " + saved); now != before || n.bootFrom(saved) != before {
		t.Errorf("the rule set is\n%s\nwant\n%s", now, before)
	}
	n.shell("{ echo flush ruleset; cat " + saved + "; } | nft -f -")
	n.expectPortBanned()
}

func TestStaleCopyOfTheAccessPointsTableDoesNothing(t *testing.T) {
	t.Parallel()
	needProgram(t, "nft")
	n := newBareHost(t)
	guest := n.otherNetwork()
	n.router = n.Up(t, wiredRouter)
	n.expectWiredService()
	saved := filepath.Join(n.Dir, "saved.nft")
	listing := n.shell("nft list ruleset | tee " + saved)
	if !strings.Contains(n.bootFrom(saved), "masquerade") {
		t.Fatal("the rule set did not load")
	}
	noError(t, n.router.Stop())

	// The host is now put to other uses: it routes from its uplink to both its networks.
	noError(t, os.WriteFile(saved, []byte("flush ruleset\n"+listing), 0o600))
	n.shell("nft -f " + saved)
	noError(t, n.Router.Sysctl("net/ipv4/ip_forward", "1"))
	addAddresses(t, n.Router, lanName, n.Router.IPv4)
	routeThrough(t, n.Server, n.uplinkAddr(false))
	for _, host := range []*testbed.Host{guest, n.Client} {
		n.eventually("the uplink reaches the host's networks", openFlow(t, n.Server, host, false).works)
	}
	if up, _ := n.flow(false).exchange([]byte("who am I?")); up.from.Addr() != n.Client.IPv4 {
		t.Errorf("the client appears as %v", up.from)
	}

	if !strings.Contains(listing, "table ip6 pemi_ap") {
		t.Fatal("IPv6 was not served")
	}
	n.router = n.Up(t, testbed.RouterOptions{Config: wiredConfig + "ipv6 = false\n", LAN: []string{}})
	if tables := n.shell("nft list tables"); strings.Contains(tables, "ip6 pemi_ap") {
		t.Errorf("a router without IPv6 keeps the copy: %s", tables)
	}
}

func TestAccessPointMendsItsRulesAndThenLeavesThemAlone(t *testing.T) {
	t.Parallel()
	needProgram(t, "nft")
	needProgram(t, "ip")
	n := newBareHost(t)
	n.shell("ip link set wan0 group 7")
	before := n.routingSetup()
	n.router = n.Up(t, wiredRouter)
	const list = "nft list table ip pemi_ap; ip -o link | grep -o 'group [^ ]*'"
	want := n.shell(list)
	for _, upset := range []string{"nft flush chain ip pemi_ap forward", "nft insert rule ip pemi_ap forward drop", "ip link set lan0 group default"} {
		n.shell(upset)
		n.eventually("all is as before `"+upset+"`", func() bool { return n.shell(list) == want })
	}
	handles := n.shell("nft --handle list table ip pemi_ap")
	n.shell("ip link set lan0 group default")
	n.eventually("the router has looked again", func() bool { return n.shell(list) == want })
	n.expectWiredService()
	if now := n.shell("nft --handle list table ip pemi_ap"); now != handles {
		t.Errorf("sound rules were replaced:\n%s\n%s", handles, now)
	}
	noError(t, n.router.Stop())
	n.expectRoutingSetup(before)
}

// upWithEtc starts a router that alone sees dir as /etc.
func (n *network) upWithEtc(dir, settings string) func() routerStatus {
	n.t.Helper()
	return n.upUnder(settings, "sh", "-ec", `mount --bind "$0" /etc; exec "$@"`, dir)
}

// upUnder starts a router by way of a command, with mounts of its own, and returns a
// way to ask for its status.
func (n *network) upUnder(settings string, command ...string) func() routerStatus {
	n.t.Helper()
	binary, err := testbed.RouterBinary()
	noError(n.t, err)
	config, socket := filepath.Join(n.Dir, "router.toml"), filepath.Join(n.Dir, "control.sock")
	noError(n.t, os.WriteFile(config, []byte(settings), 0o600))
	cmd := exec.Command(command[0], append(command[1:], binary, "up", "--lan", lanName, "--config", config, "--socket", socket)...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS}
	process, err := n.Router.Start(cmd)
	noError(n.t, err)
	ask := func() (string, error) {
		return n.Router.Run(n.t.Context(), binary, "status", "--json", "--socket", socket)
	}
	noError(n.t, process.Await(func() bool { _, err := ask(); return err == nil }))
	return func() (s routerStatus) {
		out, err := ask()
		noError(n.t, err)
		noError(n.t, json.Unmarshal([]byte(out), &s))
		s.pid = process.PID()
		return s
	}
}

func TestIptablesSavesAndRestoresBesideUs(t *testing.T) {
	t.Parallel()
	needProgram(t, "iptables-save")
	n := newNetwork(t, testbed.Options{}).up()
	saved := filepath.Join(n.Dir, "rules")
	n.shell(`for t in iptables ip6tables; do $t -A FORWARD -p udp --dport 7000 -j DROP; $t-save >"` + saved + `.$t"; $t -F; done`)
	restore := `for t in iptables ip6tables; do $t-restore <"` + saved + `.$t"; done`
	n.shell(restore)
	n.expectPortBanned()

	booted := newNetwork(t, testbed.Options{})
	booted.shell(restore)
	booted.expectPortBanned()
	booted.up().expectPortBanned()
}
