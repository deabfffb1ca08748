package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/pemi-router/pemi-router/tests/internal/emulator"
	"github.com/pemi-router/pemi-router/tests/internal/score"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// askDashboard returns the status and the body, or 0 if nobody answers.
func askDashboard(t *testing.T, from *testbed.Host, url string, change func(*http.Request)) (int, string) {
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	noError(t, err)
	if change != nil {
		change(request)
	}
	response, err := (&http.Transport{DialContext: from.DialContext, DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	noError(t, err)
	return response.StatusCode, string(body)
}

func TestTraceAndMetricsAgreeWithTheLink(t *testing.T) {
	t.Parallel()
	n := newEmulatedNetwork(t, "auto", withLoss)
	file := filepath.Join(n.Dir, "trace.jsonl")
	tracer, err := n.router.StartTrace(file)
	noError(t, err)
	downloads := 0
	n.eventually("three lost packets have been repaired", func() bool {
		n.download(n.Client, false, 500_000)
		downloads++
		return n.lastHop().needed >= 3
	})
	n.eventually("the metrics count the link's copies", func() bool {
		_, metrics := askDashboard(t, n.Router, "http://127.0.0.1:7364/metrics", nil)
		return strings.Contains(metrics, fmt.Sprintf("\npemi_copied_packets_total %d\n", n.lastHop().copies))
	})
	noError(t, n.router.Stop())
	noError(t, tracer.Wait())

	recorded, err := os.Open(file)
	noError(t, err)
	defer recorded.Close()
	got, err := score.Trace(recorded, n.Emulator.Records())
	noError(t, err)
	if truth := n.lastHop(); got.Packets < truth.packets*9/10 || got.Lost < 3 || got.Lost > truth.lost || len(got.RTT[emulator.LAN]) == 0 {
		t.Errorf("the trace has %d packets and %d losses, and the link %+v", got.Packets, got.Lost, truth)
	}

	out, err := n.Client.Run(t.Context(), n.router.Binary, "analyze", "--json", file)
	noError(t, err)
	var analysis struct{ Flows []struct{ Direction string } }
	noError(t, json.NewDecoder(strings.NewReader(out[strings.Index(out, "{"):])).Decode(&analysis))
	if len(analysis.Flows) != downloads || analysis.Flows[0].Direction != "download" {
		t.Errorf("after %d downloads, analyze says %s", downloads, out)
	}
}

func TestTraceStopsAtItsLimitsAndNeverHoldsUpTraffic(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{}).up()
	start := func(name string, args ...string) (*testbed.Process, string) {
		file := filepath.Join(n.Dir, name)
		tracer, err := n.router.StartTrace(file, args...)
		noError(t, err)
		return tracer, file
	}
	ending := func(tracer *testbed.Process, file, reason string) []byte {
		noError(t, tracer.Wait())
		content, err := os.ReadFile(file)
		noError(t, err)
		if !strings.HasSuffix(string(content), `"reason":"`+reason+`"}`+"\n") {
			t.Errorf("want a trace that ends for the reason %q; the command said %s", reason, tracer.Output())
		}
		return content
	}

	frozen, frozenFile := start("frozen.jsonl")
	noError(t, frozen.Signal(syscall.SIGSTOP))
	small, smallFile := start("small.jsonl", "--max-size", "20kB")
	if _, err := n.router.Ask(t.Context(), "trace", "--output", "-"); err == nil || !strings.Contains(err.Error(), "being recorded already") {
		t.Errorf("a third trace: %v", err)
	}
	n.download(n.Client, false, 30_000_000) // more than the tap and the socket can hold
	if size := len(ending(small, smallFile, "size")); size > 20_000 || size < 19_000 {
		t.Errorf("the trace has %d bytes, want just under 20 kB", size)
	}

	noError(t, frozen.Signal(syscall.SIGCONT))
	n.eventually("the trace admits its gap", func() bool {
		content, _ := os.ReadFile(frozenFile)
		return strings.Contains(string(content), `"type":"gap"`)
	})
	noError(t, frozen.Signal(syscall.SIGINT))
	ending(frozen, frozenFile, "interrupted")
}

func TestDashboardOutlastsATakenPortAndGuardsTheLAN(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{NoFirewall: true})
	holder, err := n.Router.Listen("tcp", "127.0.0.1:7364")
	noError(t, err)
	n.up().awaitWarning("dashboard-unavailable", "address already in use")
	holder.Close()

	url := fmt.Sprintf("http://%s:7364/healthz", n.Router.IPv4)
	reload := func(settings string) error {
		noError(t, os.WriteFile(n.router.ConfigFile, []byte("[dashboard]\n"+settings), 0o600))
		_, err := n.router.Ask(t.Context(), "reload")
		return err
	}
	answers := func(from *testbed.Host, url string, change func(*http.Request), want int) {
		t.Helper()
		n.eventually(fmt.Sprint(url, " answers with status ", want), func() bool {
			status, _ := askDashboard(t, from, url, change)
			return status == want
		})
	}
	noError(t, reload(""))
	answers(n.Router, "http://127.0.0.1:7364/healthz", nil, http.StatusOK)
	answers(n.Client, url, nil, 0)

	const token = "a-token-for-this-test"
	if err := reload(`listen = "0.0.0.0:7364"`); err == nil {
		t.Error("the LAN was let in without a token")
	}
	noError(t, reload(`listen = "0.0.0.0:7364"`+"\ntoken = '"+token+"'"))
	answers(n.Client, url, nil, http.StatusUnauthorized)
	answers(n.Client, url, func(r *http.Request) { r.SetBasicAuth("", token) }, http.StatusOK)
	answers(n.Client, url, func(r *http.Request) { r.SetBasicAuth("", token); r.Host = "rebound.example" }, http.StatusForbidden)
	if strings.Contains(n.router.Output(), token) {
		t.Error("the token is in the log")
	}
}
