package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// The host's own qdiscs and filters, and the kernels on which we are one of those.

// withoutTCX is set for tests that run as on a kernel before 6.6.
const withoutTCX = "PEMI_WITHOUT_TCX"

// usesClsact reports whether the running router attaches as on a kernel before 6.6.
func (n *network) usesClsact() bool {
	return strings.Contains(n.shell("tc qdisc show dev "+tunName), "clsact")
}

// shaper sends what a device's filter sees through an ifb, as SQM does.
func shaper(device, qdisc, side string) string {
	return fmt.Sprintf(`ip link show ifb-%[1]s >/dev/null 2>&1 || ip link add ifb-%[1]s up type ifb
		tc qdisc replace dev ifb-%[1]s root tbf rate 500mbit burst 256k latency 50ms
		tc qdisc replace dev %[1]s %[2]s
		tc filter add dev %[1]s %[3]s protocol all prio 10 u32 match u32 0 0 action mirred egress redirect dev ifb-%[1]s
		`, device, qdisc, side)
}

func TestWorksBesideShapersWhicheverCameFirst(t *testing.T) {
	t.Parallel()
	needProgram(t, "tc")
	for name, c := range map[string]struct {
		device, qdisc, side string
	}{
		"uplink":      {wanName, "ingress", "parent ffff:"},
		"LAN ingress": {lanName, "clsact", "ingress"},
		"LAN egress":  {lanName, "clsact", "egress"},
	} {
		for order, shaperFirst := range map[string]bool{"before": true, "after": false} {
			t.Run(name+" "+order, func(t *testing.T) {
				t.Parallel()
				n, build := newNetwork(t, testbed.Options{}), shaper(c.device, c.qdisc, c.side)
				if shaperFirst {
					n.shell(build)
				}
				n.up()
				if !shaperFirst {
					n.shell(build)
				}
				shaped := func() int { return int(linkOf(t, n.Router, "ifb-"+c.device).Attrs().Statistics.TxPackets) }
				expectShapedOnce := func() {
					n.awaitService(n.Client)
					f := n.flow(false)
					n.eventually("a steered exchange passes the shaper once", func() bool {
						before := shaped()
						return n.crossingsOf(func() { f.exchange([]byte("shaped")) }) == 2 && shaped() == before+1
					})
				}
				expectShapedOnce()
				n.shell("tc qdisc del dev " + c.device + " " + c.qdisc + "\n" + build)
				expectShapedOnce()
				noError(t, n.router.Stop())
				if left := n.shell("tc filter show dev " + c.device + " " + c.side); !strings.Contains(left, "mirred") || strings.Contains(left, "bpf") {
					t.Errorf("after the stop the filters are:\n%s", left)
				}
			})
		}
	}
}

func TestIngressQdiscOnTheLANWorksOrIsNamed(t *testing.T) {
	t.Parallel()
	needProgram(t, "tc")
	n := newNetwork(t, testbed.Options{})
	n.shell(shaper(lanName, "ingress", "parent ffff:"))
	if n.up().usesClsact() {
		n.awaitWarning("lan-refused", "`ingress` qdisc")
		n.download(n.Client, false, 30_000)
		n.shell("tc qdisc del dev lan0 ingress")
	}
	n.awaitService(n.Client)
}

func TestIngressQdiscCanBeAddedOnceOurClsactIsDeleted(t *testing.T) {
	t.Parallel()
	needProgram(t, "tc")
	n := newNetwork(t, testbed.Options{})
	n.up().awaitService(n.Client)
	if n.usesClsact() {
		noError(t, n.router.Stop())
		n.shell("tc qdisc del dev lan0 clsact")
	}
	n.shell("tc qdisc add dev lan0 ingress")
	n.download(n.Client, false, 30_000)
}

func TestNothingOfAKilledRouterStopsTraffic(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{})
	before := n.hostState()
	for _, tidy := range []func(killed *testbed.Router) error{
		func(killed *testbed.Router) error { _, err := killed.Ask(t.Context(), "cleanup"); return err },
		func(*testbed.Router) error { n.up().expectService(n.Client); return n.router.Stop() },
	} {
		f := n.up().flow(false)
		n.expectSteered(f)
		killed := n.router
		killed.Kill()
		f.exchange([]byte("while the lease still lasts"))
		noError(t, tidy(killed))
		n.expectHostState(before, "after tidying up")
	}
}

// These tests run again under a filter that makes the kernel refuse BPF links, and so tcx.
func TestAsOnLinux61(t *testing.T) {
	t.Parallel()
	needProgram(t, "tc")
	n := newNetwork(t, testbed.Options{})
	if os.Getenv(withoutTCX) != "" {
		if !n.up().usesClsact() {
			t.Error("the router still uses tcx")
		}
		return
	}
	binary, err := testbed.RouterBinary()
	noError(t, err)
	self, err := os.Executable()
	noError(t, err)
	tests := []string{
		t.Name(), "TestWorksBesideShapersWhicheverCameFirst", "TestIngressQdiscOnTheLANWorksOrIsNamed", "TestNothingOfAKilledRouterStopsTraffic",
		"TestStoppingLeavesNothing", "TestHostSeesEachPacketOnceOnItsRealInterface", "TestRoutedBridge", "TestFollowsNewAddresses",
		"TestLANWithoutAnEthernetHeader", "TestIngressQdiscCanBeAddedOnceOurClsactIsDeleted",
	}
	cmd := exec.CommandContext(t.Context(), self, "-test.v", "-test.run", "^("+strings.Join(tests, "|")+")$")
	cmd.Env = append(os.Environ(), "PEMI_ROUTER="+binary, withoutTCX+"=1")
	runtime.LockOSThread() // for good, so that the thread and its filter end with the test
	noError(t, refuseBPFLinks())
	if out, err := cmd.CombinedOutput(); err != nil || strings.Count(string(out), "\n--- PASS") != len(tests) {
		t.Errorf("%v:\n%s", err, out)
	}
}

// refuseBPFLinks applies to the calling thread and its children.
func refuseBPFLinks() error {
	const load, ifEqual, number, firstArgument = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, unix.BPF_JMP | unix.BPF_JEQ, 0, 16
	filter := []unix.SockFilter{
		{Code: load, K: number}, {Code: ifEqual, K: unix.SYS_BPF, Jf: 3},
		{Code: load, K: firstArgument}, {Code: ifEqual, K: unix.BPF_LINK_CREATE, Jf: 1},
		{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ERRNO | uint32(unix.EINVAL)}, {Code: unix.BPF_RET, K: unix.SECCOMP_RET_ALLOW},
	}
	program := &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	if _, _, errno := unix.Syscall(unix.SYS_PRCTL, unix.PR_SET_SECCOMP, unix.SECCOMP_MODE_FILTER, uintptr(unsafe.Pointer(program))); errno != 0 {
		return errno
	}
	return nil
}

func TestThreeCapabilitiesAreEnough(t *testing.T) {
	t.Parallel()
	needProgram(t, "setpriv")
	n := newNetwork(t, testbed.Options{})
	n.upUnder(alwaysSteer, "setpriv", "--bounding-set=-all,+net_admin,+bpf,+perfmon")
	n.expectSteered(n.flow(false))
}
