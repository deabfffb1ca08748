package dashboard

import (
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

func scrape() string {
	s := snapshot{Healthy: true, Status: report.Status{
		Household: report.Household{Totals: report.Totals{
			TCP: report.Volume{Down: 30, Up: 31}, QUIC: report.Volume{Down: 32, Up: 33}, Other: report.Volume{Down: 34, Up: 35},
			Observed: 36, Lost: 37, CopiedBytes: 38, AirMicros: 39e5,
		}},
		FlowsTCP: 9,
		Version:  "1.2.3", Profile: "auto", LANs: []report.LAN{{Name: "wlan0", Attached: true}, {Name: "bad\xff"}},
		Clients: 1, Flows: 2, FlowsHelped: 3, FlowsInKernel: 4, FlowsByReason: map[string]int{"upload": 5},
		Tracked: 6, BufferedBytes: 7, HeldReplies: 8,
		Warnings: []report.Warning{{Code: "lan-down", Message: "one"}, {Code: "lan-down", Message: "another"}},
		Counters: report.Counters{
			Traffic: report.Traffic{
				PacketsDown: 99, SuspectedLost: 98, Repaired: 15, Copies: 16, Held: 17, Probes: 18,
			},
			QUIC:      report.Traffic{PacketsDown: 10, PacketsUp: 11, BytesDown: 12, BytesUp: 13, SuspectedLost: 14},
			TCP:       report.TCP{Segments: 40, Lost: 41, Dropped: 42, Repaired: 43, Upstream: 44, Needless: 45},
			Forwarded: 19, FlowsSeen: 20, Echoes: 21, HandOvers: 22, Events: map[report.Cause]uint64{report.FlowLimit: 23},
		},
	}}
	phone := &report.Radio{Station: "02:00:00:00:00:01", SignalDBm: new(-61), RateMbit: new(0.5), Packets: new(uint64(24)), Retries: new(uint64(25)), Failures: new(uint64(26))}
	silent := &report.Radio{Station: "02:00:00:00:00:02"}
	s.Known = []report.Client{
		{Device: report.Device{MAC: phone.Station, Link: report.LinkLossy}, Radio: phone, RTTMs: 2.5, CopyAir: 0.1, Judgement: report.Judgement{Verdict: report.Gain, Loss: 0.02}},
		{Device: report.Device{MAC: silent.Station, Link: report.LinkUnknown, Paused: true}, Radio: silent},
		{Device: report.Device{MAC: "02:00:00:00:00:03", Link: report.LinkIdle}, Radio: phone, RTTMs: 90},
		{Device: report.Device{MAC: "02:00:00:00:00:04", Link: report.LinkGone, Paused: true}, RTTMs: 90, Judgement: report.Judgement{Verdict: report.Gain}},
	}
	w := httptest.NewRecorder()
	metricsHandler(func() snapshot { return s }).ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	return w.Body.String()
}

// These names are a promise.
const wantMetrics = `pemi_buffered_bytes 7
pemi_build_info{profile="auto",version="1.2.3"} 1
pemi_bytes_total{direction="down",protocol="other"} 34
pemi_bytes_total{direction="down",protocol="quic"} 32
pemi_bytes_total{direction="down",protocol="tcp"} 30
pemi_bytes_total{direction="up",protocol="other"} 35
pemi_bytes_total{direction="up",protocol="quic"} 33
pemi_bytes_total{direction="up",protocol="tcp"} 31
pemi_clients 1
pemi_clients_by_verdict{verdict="gain"} 1
pemi_clients_by_verdict{verdict="no-gain"} 0
pemi_clients_by_verdict{verdict="unknown"} 0
pemi_clients_paused 1
pemi_copied_bytes_total 38
pemi_copied_packets_total 16
pemi_copy_air_seconds_total 3.9
pemi_device_copy_air_ratio{station="02:00:00:00:00:01"} 0.1
pemi_device_loss_ratio{station="02:00:00:00:00:01"} 0.02
pemi_events_total{cause="flow_limit"} 23
pemi_flows 2
pemi_flows_by_reason{reason="upload"} 5
pemi_flows_helped 3
pemi_flows_in_kernel 4
pemi_flows_seen_total 20
pemi_flows_tcp 9
pemi_forwarded_packets_total 19
pemi_hand_overs_total 22
pemi_healthy 1
pemi_held_replies_total 17
pemi_lan_attached{interface="wlan0"} 1
pemi_lan_rtt_seconds 0.0025
pemi_lost_packets_total 37
pemi_observed_packets_total 36
pemi_probe_replies_total 21
pemi_probes_total 18
pemi_quic_bytes_total{direction="down"} 12
pemi_quic_bytes_total{direction="up"} 13
pemi_quic_packets_total{direction="down"} 10
pemi_quic_packets_total{direction="up"} 11
pemi_repaired_packets_total 15
pemi_station_bytes_per_second{station="02:00:00:00:00:01"} 62500
pemi_station_failures_total{station="02:00:00:00:00:01"} 26
pemi_station_packets_total{station="02:00:00:00:00:01"} 24
pemi_station_retries_total{station="02:00:00:00:00:01"} 25
pemi_station_signal_dbm{station="02:00:00:00:00:01"} -61
pemi_suspected_lost_packets_total 14
pemi_tcp_missing_segments_total{where="lan-queue"} 42
pemi_tcp_missing_segments_total{where="last-hop"} 41
pemi_tcp_missing_segments_total{where="upstream"} 44
pemi_tcp_needless_copies_total 45
pemi_tcp_repaired_segments_total 43
pemi_tcp_segments_total 40
pemi_tracked_tuples 6
pemi_waiting_replies 8
pemi_warnings{code="lan-down"} 2`

func TestMetricNamesAndValues(t *testing.T) {
	if got := strings.Join(regexp.MustCompile(`(?m)^pemi_.*`).FindAllString(scrape(), -1), "\n"); got != wantMetrics {
		t.Errorf("got\n%s", got)
	}
}

func TestMetricNamesAreConventional(t *testing.T) {
	if problems, err := promlint.New(strings.NewReader(scrape())).Lint(); err != nil || len(problems) > 0 {
		t.Errorf("%v, %v", problems, err)
	}
}

func TestManualListsEveryMetric(t *testing.T) {
	manual, err := os.ReadFile("../../../../docs/dashboard.md")
	for _, name := range regexp.MustCompile(`(?m)^pemi_\w+`).FindAllString(scrape(), -1) {
		if !strings.Contains(string(manual), "`"+name+"`") {
			t.Errorf("docs/dashboard.md lacks %s (%v)", name, err)
		}
	}
}
