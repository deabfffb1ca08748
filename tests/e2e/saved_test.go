package e2e

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/google/nftables/expr"

	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// The host's tools for listing, saving and loading its firewall.

// Firewall managers list the whole rule set with nft's library, which aborts on
// some rules that the kernel accepts.
func TestNftCanListOurRules(t *testing.T) {
	t.Parallel()
	needProgram(t, "nft")
	n := newNetwork(t, testbed.Options{})
	n.addChain("mangle", atForward, thenSet(expr.MetaKeyMARK, 1)) // so that every kind of pin is in use
	n.up().expectService(n.Client)
	for command, want := range map[string]string{
		"nft list ruleset": "Delete this table from a saved rule set", "nft --json list ruleset": "stations6",
	} {
		if out := n.shell(command); !strings.Contains(out, want) {
			t.Errorf("%s printed no %q:\n%s", command, want, out)
		}
	}
}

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

func TestSavedRuleSetIsNoticedAndItsRemedyWorks(t *testing.T) {
	t.Parallel()
	for _, program := range []string{"nft", "mount"} {
		needProgram(t, program)
	}
	n := newNetwork(t, testbed.Options{})
	n.addChain("ban", atForward, ruleOf(ifToPort(7000), thenDrop))
	etc := filepath.Join(n.Dir, "etc")
	noError(t, os.MkdirAll(filepath.Join(etc, "nftables"), 0o700))
	saved := filepath.Join(etc, "nftables", "it's mine.nft")
	load := `nft -f "` + saved + `"`
	status := n.upWithEtc(etc, alwaysSteer)

	n.shell(`{ echo flush ruleset; nft list ruleset; } >"` + saved + `"; if ` + load + `; then exit 1; fi`)
	n.shell("nft add table ip nudge") // or the router would look only in ten seconds
	var remedy string
	n.eventually("status names the file", func() bool {
		for _, w := range status().Warnings {
			if w.Code == "saved-ruleset" && strings.Contains(w.Message, "/etc/nftables/it's mine.nft") {
				remedy = w.Remedy
			}
		}
		return remedy != ""
	})
	n.shell(strings.Replace(remedy, "'/etc/", "'"+etc+"/", 1))

	n.shell(load)
	n.eventually("the warning goes with its cause", func() bool { return len(status().Warnings) == 0 })
	n.expectSteered(n.flow(false))
	n.expectPortBanned()

	booted := newNetwork(t, testbed.Options{NoFirewall: true})
	booted.shell(load)
	booted.expectPortBanned()
	booted.up().expectPortBanned()
}

// upWithEtc starts a router that alone sees dir as /etc, and returns a way to
// ask for its status.
func (n *network) upWithEtc(dir, settings string) func() routerStatus {
	n.t.Helper()
	binary, err := testbed.RouterBinary()
	noError(n.t, err)
	config, socket := filepath.Join(n.Dir, "router.toml"), filepath.Join(n.Dir, "control.sock")
	noError(n.t, os.WriteFile(config, []byte(settings), 0o600))
	cmd := exec.Command("sh", "-ec", `mount --bind "$0" /etc; exec "$@"`, dir, binary, "up", "--lan", lanName, "--config", config, "--socket", socket)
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
