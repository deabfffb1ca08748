package e2e

import (
	"encoding/json"
	"net"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

func TestWithoutAHotspotTheCandidatesAreListed(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{})
	router, err := n.LaunchRouter(testbed.RouterOptions{LAN: []string{}})
	noError(t, err)
	if err := router.Wait(); err == nil || !strings.Contains(err.Error(), "lan0 192.168.77.1/24") {
		t.Errorf("up gave %v", err)
	}

	n.router = n.Up(t, testbed.RouterOptions{LAN: []string{}, Args: []string{"--wait"}})
	n.awaitWarning("no-hotspot", "lan0")
	n.reloadWith("lan = 'lan0'\n" + alwaysSteer)
	n.expectSteered(n.flow(false))
	n.eventually("the problem goes with its cause", func() bool { return len(n.status().Warnings) == 0 })
}

func TestReloadIsWholeOrNothing(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{})
	n.router = n.Up(t, testbed.RouterOptions{Config: "lan = 'lan0'", LAN: []string{}, Args: []string{"--log-format", "json"}})
	for _, step := range []struct{ config, answer, profile, warning string }{
		{"lan = 'lan0'\nprofile = 'paper'\n[limits]\nflws = 1", `line 4: unknown key "limits.flws"`, "auto", "reload-refused"},
		{"lan = 'lam0'\nprofile = 'paper'", "did you mean lan0?", "auto", "reload-refused"},
		{"lan = 'lan0'\nprofile = 'paper'\n[datapath]\ntun = 'other0'", "need a restart: datapath.tun", "paper", "restart-needed"},
		{"lan = 'lan0'\nprofile = 'observe'", "Reloaded.", "observe", ""},
	} {
		answer := n.reloadWith(step.config)
		var status struct {
			Profile  string
			Warnings []struct{ Code string }
		}
		n.ask("status", &status)
		var warning string
		for _, w := range status.Warnings {
			warning += w.Code
		}
		if !strings.Contains(answer, step.answer) || status.Profile != step.profile || warning != step.warning {
			t.Errorf("%q gave %q and %+v, want %+v", step.config, answer, status, step)
		}
	}
	noError(t, n.router.Stop())
	for line := range strings.Lines(n.router.Output()) {
		if !json.Valid([]byte(line)) {
			t.Errorf("a line of the log is not JSON: %s", line)
		}
	}
}

func TestSystemdHearsOfReadinessAndLife(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{})
	path := filepath.Join(n.Dir, "notify")
	systemd, err := net.ListenPacket("unixgram", path)
	noError(t, err)
	defer systemd.Close()
	noError(t, systemd.SetDeadline(time.Now().Add(time.Minute)))
	await := func(state string) {
		t.Helper()
		for message := make([]byte, 256); ; {
			size, _, err := systemd.ReadFrom(message)
			noError(t, err)
			if string(message[:size]) == state {
				return
			}
		}
	}
	n.router = n.Up(t, testbed.RouterOptions{Env: []string{"NOTIFY_SOCKET=" + path, "WATCHDOG_USEC=400000"}})
	await("READY=1")
	await("WATCHDOG=1")
	noError(t, n.router.Signal(syscall.SIGTERM))
	await("STOPPING=1")
	noError(t, n.router.Wait())
}
