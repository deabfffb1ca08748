package e2e

import (
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

type totals struct {
	TCP                             struct{ Down int64 } `json:"tcp_bytes"`
	QUIC                            struct{ Down int64 } `json:"quic_bytes"`
	Observed, Lost, Repairs, Copies int64
}

type span struct {
	totals
	Devices []struct {
		Name string
		totals
	}
}

type householdStatus struct {
	Today    span
	Totals   totals
	Headline struct{ Title, Text string }
}

func (n *network) household() (s householdStatus) {
	n.t.Helper()
	n.ask("status", &s)
	return s
}

func (n *network) says(want, command string, args ...string) {
	n.t.Helper()
	if out, err := n.router.Ask(n.t.Context(), command, args...); !strings.Contains(fmt.Sprint(out, err), want) {
		n.t.Errorf("%s %v gave %s, %v; want %q", command, args, out, err, want)
	}
}

func TestOneSetOfFiguresOutlastsARestartAndDamage(t *testing.T) {
	t.Parallel()
	n := newHousehold(t, "laptop", "phone")
	n.download(n.Clients[phone], false, 500_000)
	clean, stopClean := endlessTCP(t, n.Testbed, n.Clients[laptop])
	lossy, stopLossy := endlessTCP(t, n.Testbed, n.Clients[phone])
	n.eventually("the phone is helped", func() bool { return lossy.Load() > 2e6 && n.household().Headline.Title == "Helping" })
	n.says("phone lost", "status")
	n.says("! phone", "clients")
	stopClean()
	stopLossy()

	var status householdStatus
	var history struct{ Spans map[string]span }
	n.eventually("the status, the history and the metrics agree", func() bool {
		status = n.household()
		n.ask("history", &history)
		_, metrics := n.readAs(rootUser, dashboardURL+"/metrics")
		want := status.Totals
		return status.Today.totals == want && history.Spans["hour"].totals == want && history.Spans["month"].totals == want &&
			strings.Contains(metrics, fmt.Sprintf("\npemi_lost_packets_total %d\n", want.Lost)) &&
			strings.Contains(metrics, fmt.Sprintf("\npemi_repaired_packets_total %d\n", want.Repairs))
	})
	if got, want := status.Totals.TCP.Down, clean.Load()+lossy.Load(); got < want || got > want*3/2 || status.Totals.QUIC.Down < 500_000 {
		t.Errorf("%d bytes of TCP were received, and the totals are %+v", want, status.Totals)
	}
	if worst := status.Today.Devices[0]; worst.Name != "phone" || math.Abs(float64(worst.Lost)/float64(worst.Observed)-0.02) > 0.012 {
		t.Errorf("want the phone first, with a loss of 2%%: %+v", status.Today.Devices)
	}

	noError(t, n.router.Stop())
	n.says("phone", "history", "--config", n.router.ConfigFile, "--device", "PHONE", "--span", "day")
	file := filepath.Join(n.Dir, "state", "history.db")
	stored, err := os.ReadFile(file)
	if remote := n.Server.IPv4; err != nil || strings.Contains(string(stored), remote.String()) || strings.Contains(string(stored), string(remote.AsSlice())) {
		t.Fatalf("the file names the server, or %v", err)
	}
	clear(stored[:2*os.Getpagesize()])
	noError(t, os.WriteFile(file, stored, 0o600))
	n.restart()
	n.awaitWarning("history-damaged", "all that could be read was kept")
	n.ask("history", &history)
	if day := history.Spans["day"]; day.Repairs != status.Totals.Repairs || day.TCP.Down < status.Totals.TCP.Down {
		t.Errorf("%+v before the restart, and %+v after", status.Totals, day.totals)
	}
	n.says("Idle", "status")
}

func TestRepairIsOffWhilePausedOrComparedAndThenBack(t *testing.T) {
	t.Parallel()
	n := newHousehold(t, "laptop", "phone")
	n.says("no device is downloading", "compare")
	received, _ := endlessTCP(t, n.Testbed, n.Clients[phone])
	// copiesFor counts those sent while the phone receives enough to lose eight packets.
	copiesFor := func() int {
		before, from := n.status().Counters.Copies, received.Load()
		n.eventually("the download goes on", func() bool { return received.Load() > from+600_000 })
		return n.status().Counters.Copies - before
	}
	repairs := func(why string) { t.Helper(); n.eventually(why, func() bool { return copiesFor() > 0 }) }
	repairs("the phone is helped")

	n.says("there is no device", "pause", "--device", "toaster")
	n.says("paused for phone", "pause", "--device", "phone")
	n.says("Reloaded", "reload")
	if copies := copiesFor(); copies > 0 {
		t.Errorf("%d copies during a pause", copies)
	}
	n.says("Paused: ", "status")
	n.says("repair is paused for phone", "compare")
	n.says("all devices", "resume")
	repairs("repair has resumed")
	n.says("paused for all devices", "pause", "--for", "300ms")
	repairs("the pause has ended by itself")

	compare, err := n.Router.Start(exec.Command(n.router.Binary, "compare", "--socket", n.router.Socket))
	noError(t, err)
	noError(t, compare.Await(func() bool { return strings.Contains(compare.Output(), "for phone") }))
	n.says("another `pemi-router compare`", "compare")
	for deadline := time.Now().Add(time.Minute); copiesFor() > 0; {
		if time.Now().After(deadline) {
			t.Fatalf("no turn without repair: %s", compare.Output())
		}
	}
	compare.Kill()
	repairs("repair is back after a kill")
}
