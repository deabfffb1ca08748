package scenario

import (
	"fmt"
	"strings"
)

// Metric names a figure of one run. Its ending gives the unit.
type Metric string

// The metrics of the workloads.
const (
	Goodput       Metric = "goodput_mbps"
	RivalGoodput  Metric = "rival_goodput_mbps"
	RivalDelayP95 Metric = "rival_delay_p95_ms"
	// LossError is how far the loss that `assess` gives is from the truth, as a share of that.
	LossError     Metric = "loss_error_percent"
	CompletionP50 Metric = "completion_p50_ms"
	CompletionP90 Metric = "completion_p90_ms"
	DelayP50      Metric = "delay_p50_ms"
	DelayP90      Metric = "delay_p90_ms"
	DelayP99      Metric = "delay_p99_ms"
	JitterP50     Metric = "jitter_p50_ms"
	JitterP90     Metric = "jitter_p90_ms"
	JitterP99     Metric = "jitter_p99_ms"
)

// The metrics from the emulator's truth.
const (
	Queue         Metric = "queue_ms"
	Lost          Metric = "lost_packets"
	Repaired      Metric = "repaired_packets"
	Needless      Metric = "needless_packets"
	NeedlessShare Metric = "needless_percent"
	RepairDelay   Metric = "repair_delay_ms"
	Recall        Metric = "recall_percent"
	Precision     Metric = "precision_percent"
	Copies        Metric = "copies_percent"
	// FinalCopies is Copies in a run's last second.
	FinalCopies Metric = "final_copies_percent"
	CopiedBytes Metric = "copied_bytes_percent"
	Pings       Metric = "pings_percent"
	PingRate    Metric = "pings_hz"
	// AddedAir is the share of the time for which the router's copies and pings held the LAN.
	AddedAir Metric = "added_air_percent"
	// Hidden is the packets that a queue on the LAN dropped, and a copy replaced.
	Hidden Metric = "hidden_drops_packets"
	// HiddenShare is the same, as a share of that queue's drops.
	HiddenShare Metric = "hidden_drops_percent"
	Late        Metric = "late_frames_percent"
)

// Busy is how much of the machine's processor time was in use during a run.
const Busy Metric = "machine_busy_percent"

// Stolen is how much of that time a virtual machine was kept waiting by its host.
const Stolen Metric = "machine_stolen_percent"

// RouterCPU is the router's processor time, as a share of one core during the work.
const RouterCPU Metric = "router_cpu_percent"

var units = map[string]string{"hz": "/s", "mbps": "Mbit/s", "ms": "ms", "percent": "%", "packets": "packets"}

// Name is the metric in words, without its unit.
func (m Metric) Name() string {
	return strings.ReplaceAll(string(m[:strings.LastIndex(string(m), "_")]), "_", " ")
}

// Unit is as a table shows it.
func (m Metric) Unit() string { return units[string(m[strings.LastIndex(string(m), "_")+1:])] }

// Format shows a value to about three digits.
func (m Metric) Format(value float64) string {
	switch {
	case value >= 100 || m.Unit() == "packets":
		return fmt.Sprintf("%.0f", value)
	case value >= 10 || m.Unit() != "Mbit/s":
		return fmt.Sprintf("%.1f", value)
	}
	return fmt.Sprintf("%.2f", value)
}

func (m Metric) higherIsBetter() bool { return m == Goodput || m == RivalGoodput }
