package e2e

import (
	"math"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/tests/internal/emulator"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

func (n *network) startAssess() *testbed.Assess {
	n.t.Helper()
	assess, err := n.StartAssess(testbed.RouterOptions{})
	noError(n.t, err)
	return assess
}

func (n *network) overall() testbed.Answer {
	var status struct{ Overall testbed.Answer }
	n.ask("status", &status)
	return status.Overall
}

// interrupt lets the last traffic be reported first.
func (n *network) interrupt(assess *testbed.Assess) testbed.Assessment {
	n.t.Helper()
	time.Sleep(time.Second)
	result, err := assess.Interrupt()
	noError(n.t, err)
	return result
}

func TestAssessAloneFindsTheLossAndTouchesNothing(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{
		Seed: 1, LAN: &emulator.Link{RTT: 2 * time.Millisecond, Rate: 100e6, Loss: 0.02}, WAN: &emulator.Link{RTT: uplinkRTT, Rate: 10e6},
	})
	before := n.hostState()
	assess := n.startAssess()
	n.download(n.Client, false, 3_000_000)
	n.router = assess.Router
	if held := n.status().Counters.Held; held != 0 || n.lastHop().copies != 0 {
		t.Errorf("%d replies were held, and the last hop had %+v", held, n.lastHop())
	}
	got := n.interrupt(assess)
	if len(got.Clients) != 1 || !got.Attached || got.Ended != "interrupted" {
		t.Fatalf("got %+v", got)
	}
	if c := got.Clients[0]; c.Address != n.Client.IPv4.String() || c.Verdict != "gain" || c.Reason != "lossy" ||
		c.Loss < 0.005 || c.Loss > 0.08 || c.LossFrom != "pings" || len(c.Flows) != 1 || c.QUICShare == nil || *c.QUICShare < 0.9 {
		t.Errorf("got %+v, want a gain at about 2%% loss", c)
	}
	n.expectHostState(before, "after the assessment")
}

func TestAssessAndStatusAgreeThatTheRouterHelps(t *testing.T) {
	t.Parallel()
	n := newEmulatedNetwork(t, "auto", withLoss)
	assess := n.startAssess()
	n.eventually("status says that the router helps", func() bool {
		n.download(n.Client, false, 2_000_000)
		return n.overall().Reason == "helping"
	})
	if got := n.interrupt(assess); got.Attached || got.Overall.Verdict != "gain" || got.Overall.Reason != "helping" {
		t.Errorf("got %+v", got)
	}
	assess = n.startAssess()
	noError(t, n.router.Stop())
	if got, err := assess.Result(); err != nil || got.Ended != "router-stopped" {
		t.Errorf("after the router stopped: %+v, %v", got, err)
	}
}

func TestNoProfileClaimsToHelpOnACleanLink(t *testing.T) {
	t.Parallel()
	for _, profile := range []string{"auto", "paper"} {
		n := newEmulatedNetwork(t, profile, func(*emulator.Link) {})
		n.download(n.Client, false, 3_000_000)
		for _, command := range []string{"status", "clients", "flows"} {
			if said, err := n.router.Ask(t.Context(), command, "--json"); err != nil || strings.Contains(said, `"helping"`) || strings.Contains(said, `"gain"`) {
				t.Errorf("%s: %s says %s, %v", profile, command, said, err)
			}
		}
	}
}

func TestAssessJudgesAClientThatUsesOnlyTCP(t *testing.T) {
	t.Parallel()
	for reason, c := range map[string]struct {
		loss   float64
		size   int
		config string
	}{
		"lossy":       {loss: 0.02, size: 1.5e6},
		"no-loss":     {size: 23e6}, // in fewer packets, an uneven speed leaves room for doubt
		"little-quic": {size: 2e6, config: "[repair]\ntcp = false\n"},
	} {
		t.Run(reason, func(t *testing.T) {
			t.Parallel()
			n := newNetwork(t, tcpLinks(c.loss))
			assess, err := n.StartAssess(testbed.RouterOptions{Config: c.config})
			noError(t, err)
			n.downloadTCP(n.connectLinux(true), c.size, nil)
			got, h := n.interrupt(assess), n.tcpHop()
			if len(got.Clients) != 1 || got.Clients[0].Address != n.Client.IPv6.String() || got.Clients[0].Reason != reason || h.copies != 0 {
				t.Fatalf("got %+v, and the last hop had %+v", got, h)
			}
			truth := float64(h.lost) / float64(h.packets)
			if a := got.Clients[0]; c.config == "" && (a.LossFrom != "tcp" || math.Abs(a.Loss-truth) > truth/4) {
				t.Errorf("got %+v, want a loss of %.4f", a, truth)
			}
		})
	}
}

func TestAssessSaysWhatIsWrongAndSurvivesAnyEnd(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{})
	before := n.hostState()
	refused := func(options testbed.RouterOptions, words ...string) {
		t.Helper()
		assess, err := n.LaunchAssess(options)
		noError(t, err)
		n.expectRefusal(assess.Process, words...)
	}
	refused(testbed.RouterOptions{LAN: []string{"lna0"}}, "lna0", lanName)
	refused(testbed.RouterOptions{Args: []string{"--duration", "0s"}}, "the duration is 0s")

	first := n.startAssess()
	refused(testbed.RouterOptions{}, "another `pemi-router assess` is running")
	refused(testbed.RouterOptions{LAN: []string{"wan0"}}, `does not serve "wan0"`)
	n.expectService(n.Client)
	first.Kill()
	n.expectService(n.Client)
	n.expectHostState(before, "after SIGKILL")

	args := []string{"assess", "--lan", lanName, "--config", first.ConfigFile, "--socket", first.Socket, "--duration", "300ms"}
	unprivileged := exec.Command(first.Binary, args...)
	unprivileged.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWUSER}
	p, err := n.Router.Start(unprivileged)
	noError(t, err)
	n.expectRefusal(p, "CAP_NET_ADMIN", "sudo")
	if said, err := n.Router.Run(t.Context(), first.Binary, args...); err != nil || !strings.Contains(said, "No traffic reached a client") {
		t.Errorf("with no traffic: %s, %v", said, err)
	}
	n.expectHostState(before, "after the time was up")

	n.up()
	n.startAssess().Kill()
	n.eventually("the router takes another assessment", func() bool {
		_, err := n.router.Ask(t.Context(), "assess", "--duration", "1ms")
		return err == nil
	})
}
