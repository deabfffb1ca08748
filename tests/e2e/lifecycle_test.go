package e2e

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/pemi-router/pemi-router/netstack/steer"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// hostState lists all of the router host's network settings, a line for each.
func (n *network) hostState() (lines []string) {
	n.t.Helper()
	add := func(items ...any) { lines = append(lines, fmt.Sprintln(items...)) }
	routes := n.Router.Netlink
	links, err := routes.LinkList()
	noError(n.t, err)
	for _, link := range links {
		a := link.Attrs()
		own, _ := routes.AddrList(link, netlink.FAMILY_ALL)
		qdiscs, _ := routes.QdiscList(link)
		if os.Getenv(withoutTCX) != "" { // there an empty one stays, since removing it would lose packets
			qdiscs = slices.DeleteFunc(qdiscs, func(q netlink.Qdisc) bool { return q.Type() == "clsact" })
		}
		in, _ := routes.FilterList(link, netlink.HANDLE_MIN_INGRESS)
		out, _ := routes.FilterList(link, netlink.HANDLE_MIN_EGRESS)
		add("link", a.Name, a.MTU, a.RawFlags, a.HardwareAddr, own, len(qdiscs), len(in), len(out))
	}
	for _, family := range []int{netlink.FAMILY_V4, netlink.FAMILY_V6} {
		all, err := routes.RouteListFiltered(family, &netlink.Route{}, netlink.RT_FILTER_TABLE)
		noError(n.t, err)
		rules, err := routes.RuleList(family)
		noError(n.t, err)
		add("routes", all)
		add("rules", rules)
	}
	conn, err := n.Router.Nftables()
	noError(n.t, err)
	tables, err := conn.ListTables()
	noError(n.t, err)
	for _, table := range tables {
		add("table", table.Family, table.Name, table.Use)
	}
	noError(n.t, n.Router.Do(func() error {
		return filepath.WalkDir("/proc/sys/net", func(path string, _ fs.DirEntry, err error) error {
			// Two of these are not settings: a count, and a key made on first use.
			if value, unreadable := os.ReadFile(path); unreadable == nil && !strings.HasSuffix(path, "_count") && !strings.HasSuffix(path, "_key") {
				add(path, string(value))
			}
			return err
		})
	}))
	return lines
}

func (n *network) expectHostState(want []string, when string) {
	n.t.Helper()
	got := n.hostState()
	without := func(a, b []string) []string {
		return slices.DeleteFunc(slices.Clone(a), func(line string) bool { return slices.Contains(b, line) })
	}
	if gained, lost := without(got, want), without(want, got); len(gained)+len(lost) > 0 {
		n.t.Errorf("%s the host has gained %q and lost %q", when, gained, lost)
	}
}

func (n *network) linkExists(name string) func() bool {
	return func() bool {
		_, err := n.Router.Netlink.LinkByName(name)
		return err == nil
	}
}

func TestStoppingLeavesNothing(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{})
	before := n.hostState()
	for name, stop := range map[string]func() error{
		"SIGTERM": func() error { return n.router.Stop() },
		"down":    func() error { _, err := n.router.Ask(t.Context(), "down"); return errors.Join(err, n.router.Wait()) },
	} {
		n.up().expectService(n.Client)
		noError(t, stop())
		n.expectHostState(before, "after "+name)
		if _, err := os.Stat(n.router.Socket); err == nil {
			t.Errorf("after %s the control socket is still there", name)
		}
		n.router = nil
		n.expectService(n.Client)
	}
}

func TestKilledAtEachStageOfStartUp(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{})
	before := n.hostState()
	f := n.flow(false)
	for stage, reached := range map[string]func() bool{
		"launch":  func() bool { return true },
		"the TUN": n.linkExists(tunName),
		"the claim": func() bool {
			tun, err := n.Router.Netlink.LinkByName(tunName)
			return err == nil && tun.Attrs().Alias != ""
		},
		"steering": func() bool { return n.crossingsOf(func() { f.exchange([]byte("starting")) }) > 0 },
	} {
		r, err := n.LaunchRouter(testbed.RouterOptions{Config: alwaysSteer})
		noError(t, err)
		// The stages are too short to poll for at leisure.
		for deadline := time.Now().Add(arrivalPatience); !reached(); time.Sleep(50 * time.Microsecond) {
			if time.Now().After(deadline) {
				t.Fatalf("the router did not get to %s:\n%s", stage, r.Output())
			}
		}
		r.Kill()
		n.expectService(n.Client)
		n.expectHostState(before, "after SIGKILL at "+stage)
	}
	n.up().expectService(n.Client)
	noError(t, n.router.Stop())
	n.expectHostState(before, "after the next stop")
}

func TestTrafficFlowsWhileTheRouterIsFrozen(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{}).up()
	n.expectService(n.Client)
	r := n.router
	n.freeze()
	time.Sleep(steer.Lease + steer.RenewEvery)
	n.router = nil
	n.expectService(n.Client) // loses no datagram, so steering had ended by then
	n.router = r
	noError(t, r.Signal(syscall.SIGCONT))
	n.expectService(n.Client)
}

// freeze returns once every thread of the router has stopped.
func (n *network) freeze() {
	n.t.Helper()
	noError(n.t, n.router.Signal(syscall.SIGSTOP))
	n.eventually("the router is stopped", func() bool {
		threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/stat", n.router.PID()))
		return !slices.ContainsFunc(threads, func(path string) bool {
			stat, _ := os.ReadFile(path)
			return !strings.Contains(string(stat), ") T ")
		})
	})
}

// expectRefusal checks that a start fails with one line that has all the words.
func (n *network) expectRefusal(p *testbed.Process, words ...string) {
	n.t.Helper()
	err, said := p.Wait(), strings.TrimSpace(p.Output())
	missing := slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(said, word) })
	if err == nil || missing || strings.Contains(said, "\n") {
		n.t.Errorf("want a failure in one line with %q, got %v and:\n%s", words, err, said)
	}
}

func TestSecondRouterLeavesTheFirstAlone(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{}).up()
	for _, config := range []string{"", "[datapath]\ntun = \"other0\"\n"} {
		second, err := n.LaunchRouter(testbed.RouterOptions{Config: config, Socket: filepath.Join(n.Dir, "second.sock")})
		noError(t, err)
		n.expectRefusal(second.Process, "already running", "pemi-router down")
		n.expectService(n.Client)
	}
}

func TestWhatKeepsItFromStartingIsOneLineWithARemedy(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{})
	before := n.hostState()
	misspelt, err := n.LaunchRouter(testbed.RouterOptions{LAN: []string{"lna0"}})
	noError(t, err)
	n.expectRefusal(misspelt.Process, "lna0", lanName)

	start := func(binary, config, socket string, confinement *syscall.SysProcAttr) *testbed.Process {
		cmd := exec.Command(binary, "up", "--lan", lanName, "--config", config, "--socket", socket)
		cmd.SysProcAttr = confinement
		p, err := n.Router.Start(cmd)
		noError(t, err)
		return p
	}
	// A user namespace of its own has no rights over the host's network.
	unprivileged := &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWUSER}
	n.expectRefusal(start(misspelt.Binary, misspelt.ConfigFile, misspelt.Socket, unprivileged), "CAP_NET_ADMIN", "sudo")

	program, err := os.ReadFile(misspelt.Binary)
	noError(t, err)
	syscall.ForkLock.RLock() // a child forked now would hold the file open, and it could not be run
	err = os.WriteFile(filepath.Join(n.Dir, "router"), program, 0o700)
	syscall.ForkLock.RUnlock()
	noError(t, err)
	withoutDev := &syscall.SysProcAttr{Chroot: n.Dir}
	n.expectRefusal(start("/router", "/"+filepath.Base(misspelt.ConfigFile), "/jail.sock", withoutDev), "/dev/net/tun", "modprobe tun")
	n.expectHostState(before, "after the refusals")
}
