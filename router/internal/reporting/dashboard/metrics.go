package dashboard

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// snapshot is what one scrape reports.
type snapshot struct {
	report.Status
	Healthy bool
	// Known lists the clients.
	Known []report.Client
}

// metricsHandler serves Prometheus, taking one snapshot for each scrape.
//
// The names are a promise. No label names an IP address or a flow, so the number
// of series does not grow with traffic.
func metricsHandler(take func() snapshot) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector(take), collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	// A compressor would cost a megabyte of memory to save a few kilobytes.
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{DisableCompression: true, MaxRequestsInFlight: 4})
}

type collector func() snapshot

// Describe sends nothing, which leaves the checking to each scrape.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (take collector) Collect(ch chan<- prometheus.Metric) {
	s := take()
	sink(ch).gauge("healthy", "Whether the packet loop runs and a LAN is attached, as /healthz tells.")(oneIf(s.Healthy))
	if s.Version == "" {
		return // the loop has stalled, and counters of zero would pass for a restart
	}
	s.Known = report.Connected(s.Known)
	collectState(sink(ch), &s)
	collectTotals(sink(ch), s.Totals)
	collectTCP(sink(ch), &s.Counters.TCP)
	collectDevices(sink(ch), s.Known)
	collectCounters(sink(ch), &s.Counters)
	collectClients(sink(ch), s.Known)
}

func collectState(out sink, s *snapshot) {
	out.gauge("build_info", "The release and the default profile; always 1.", "version", "profile")(1, s.Version, s.Profile)
	attached := out.gauge("lan_attached", "Whether the interface's traffic is steered through the router.", "interface")
	for _, lan := range s.LANs {
		attached(oneIf(lan.Attached), lan.Name)
	}
	byCode := map[string]float64{}
	for _, warning := range s.Warnings {
		byCode[warning.Code]++
	}
	warnings := out.gauge("warnings", "Standing problems; `pemi-router status` gives the remedies.", "code")
	for code, n := range byCode {
		warnings(n, code)
	}
	out.gauge("clients", "Connected devices.")(float64(s.Clients))
	out.gauge("flows", "QUIC and TCP flows that are watched.")(float64(s.Flows))
	out.gauge("flows_tcp", "The TCP flows among them.")(float64(s.FlowsTCP))
	out.gauge("flows_helped", "Flows that are being helped.")(float64(s.FlowsHelped))
	out.gauge("flows_in_kernel", "Flows that the kernel forwards alone for now.")(float64(s.FlowsInKernel))
	byReason := out.gauge("flows_by_reason", "Flows, by why they are helped or not.", "reason")
	for reason, n := range s.FlowsByReason {
		byReason(float64(n), reason)
	}
	out.gauge("tracked_tuples", "Four-tuples in the flow table, even of UDP that is not QUIC.")(float64(s.Tracked))
	out.gauge("buffered_bytes", "Memory that kept packets and held replies take.")(float64(s.BufferedBytes))
	out.gauge("waiting_replies", "Replies that are being held now.")(float64(s.HeldReplies))
	if rtt := activeRTT(s.Known); rtt > 0 {
		out.gauge("lan_rtt_seconds", "Estimated round trip over the last hop, as the mean of the active clients.")(rtt / 1000)
	}
}

func collectCounters(out sink, c *report.Counters) {
	packets := out.counter("quic_packets_total", "QUIC datagrams that crossed the router; down is towards a client.", "direction")
	packets(float64(c.QUIC.PacketsDown), "down")
	packets(float64(c.QUIC.PacketsUp), "up")
	bytes := out.counter("quic_bytes_total", "UDP payload of the QUIC datagrams that crossed the router.", "direction")
	bytes(float64(c.QUIC.BytesDown), "down")
	bytes(float64(c.QUIC.BytesUp), "up")
	out.counter("forwarded_packets_total", "Packets that crossed the TUN, QUIC or not.")(float64(c.Forwarded))
	out.counter("suspected_lost_packets_total", "QUIC datagrams that repair took for lost. For a loss rate, see pemi_lost_packets_total.")(float64(c.QUIC.SuspectedLost))
	out.counter("repaired_packets_total", "Lost packets that a copy replaced; for QUIC an estimate.")(float64(c.Repaired))
	out.counter("copied_packets_total", "Packets sent a second time.")(float64(c.Copies))
	out.counter("held_replies_total", "Replies that were held back.")(float64(c.Held))
	out.counter("probes_total", "Echo requests sent.")(float64(c.Probes))
	out.counter("probe_replies_total", "Echo requests answered.")(float64(c.Echoes))
	out.counter("flows_seen_total", "Flows met.")(float64(c.FlowsSeen))
	out.counter("hand_overs_total", "Times that a flow was given to the kernel.")(float64(c.HandOvers))
	events := out.counter("events_total", "Limits reached and other mishaps, by cause.", "cause")
	for cause, n := range c.Events {
		events(float64(n), string(cause))
	}
}

func collectTotals(out sink, t report.Totals) {
	bytes := out.counter("bytes_total", "Bytes of the devices' packets, with those that the kernel forwarded alone.", "protocol", "direction")
	for protocol, volume := range map[string]report.Volume{"tcp": t.TCP, "quic": t.QUIC, "other": t.Other} {
		bytes(float64(volume.Down), protocol, "down")
		bytes(float64(volume.Up), protocol, "up")
	}
	out.counter("observed_packets_total", "Packets to the devices whose fate on the last hop was followed.")(float64(t.Observed))
	out.counter("lost_packets_total", "Those that the last hop lost; for QUIC an estimate.")(float64(t.Lost))
	out.counter("copied_bytes_total", "Bytes of the copies.")(float64(t.CopiedBytes))
	out.counter("copy_air_seconds_total", "Time on air of the copies that were sent at a known rate.")(float64(t.AirMicros) / 1e6)
}

func collectTCP(out sink, t *report.TCP) {
	out.counter("tcp_segments_total", "TCP segments of data to the devices that crossed the router.")(float64(t.Segments))
	missing := out.counter("tcp_missing_segments_total", "Segments that went missing, by where.", "where")
	missing(float64(t.Lost), "last-hop")
	missing(float64(t.Dropped), "lan-queue")
	missing(float64(t.Upstream), "upstream")
	out.counter("tcp_repaired_segments_total", "Lost segments that a copy replaced.")(float64(t.Repaired))
	out.counter("tcp_needless_copies_total", "Copies of segments that had arrived anyway.")(float64(t.Needless))
}

// activeRTT is the mean round trip to the devices in use; zero if none is known.
func activeRTT(clients []report.Client) float64 {
	var sum, n float64
	for _, c := range clients {
		if c.RTTMs > 0 && c.InUse() {
			sum, n = sum+c.RTTMs, n+1
		}
	}
	return sum / max(n, 1)
}

// maxStations bounds the series of devices and of the radio.
const maxStations = 64

// collectDevices leaves out those without a MAC address, whose ID is an IP address.
func collectDevices(out sink, clients []report.Client) {
	loss := out.gauge("device_loss_ratio", "The share that the last hop loses now, while the device is in use and that is known.", "station")
	air := out.gauge("device_copy_air_ratio", "The share of the air that the device's copies take now, if known.", "station")
	var paused float64
	for i, c := range clients {
		if paused += oneIf(c.Paused); i >= maxStations || c.MAC == "" || !c.InUse() {
			continue
		}
		if c.Judged() {
			loss(c.Loss, c.MAC)
		}
		if c.CopyAir > 0 {
			air(c.CopyAir, c.MAC)
		}
	}
	out.gauge("clients_paused", "Devices whose repair is paused.")(paused)
}

func collectClients(out sink, clients []report.Client) {
	byVerdict, stations := map[report.Verdict]float64{}, map[string]*report.Radio{}
	for _, c := range clients {
		if byVerdict[c.Verdict]++; c.Radio != nil && len(stations) < maxStations {
			stations[c.Radio.Station] = c.Radio
		}
	}
	verdicts := out.gauge("clients_by_verdict", "Clients, by whether they gain from repair, or would.", "verdict")
	for _, verdict := range []report.Verdict{report.Gain, report.NoGain, report.Unknown} {
		verdicts(byVerdict[verdict], string(verdict))
	}
	for station, r := range stations {
		ifKnown(out.gauge("station_signal_dbm", "The signal that the radio receives from the station.", "station"), r.SignalDBm, 1, station)
		ifKnown(out.gauge("station_bytes_per_second", "The rate at which the radio last sent to the station.", "station"), r.RateMbit, 1e6/8, station)
		ifKnown(out.counter("station_packets_total", "Frames for the station.", "station"), r.Packets, 1, station)
		ifKnown(out.counter("station_retries_total", "Further attempts at those frames.", "station"), r.Retries, 1, station)
		ifKnown(out.counter("station_failures_total", "Frames that the radio gave up on.", "station"), r.Failures, 1, station)
	}
}

func ifKnown[N int | uint64 | float64](send series, value *N, unit float64, station string) {
	if value != nil {
		send(float64(*value)*unit, station)
	}
}

// A sink makes metrics, and a series sends one value of a metric.
type (
	sink   chan<- prometheus.Metric
	series func(value float64, labelValues ...string)
)

func (out sink) gauge(name, help string, labels ...string) series {
	return out.metric(prometheus.GaugeValue, name, help, labels)
}

func (out sink) counter(name, help string, labels ...string) series {
	return out.metric(prometheus.CounterValue, name, help, labels)
}

func (out sink) metric(kind prometheus.ValueType, name, help string, labels []string) series {
	desc := prometheus.NewDesc("pemi_"+name, help, labels, nil)
	return func(value float64, labelValues ...string) {
		// An interface's name need not be UTF-8, and must not cost the whole scrape.
		if metric, err := prometheus.NewConstMetric(desc, kind, value, labelValues...); err == nil {
			out <- metric
		}
	}
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
