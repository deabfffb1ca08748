// Package report defines what the router says about itself. The JSON names
// are a promise: fields may be added, but never renamed or removed.
//
// Down means towards a LAN client, and up away from it. For QUIC, loss, repairs and
// round-trip times are estimates, since the replies they rest on are encrypted.
package report

import (
	"slices"
	"time"
)

// Status is the state of the whole router.
type Status struct {
	Household
	Version       string  `json:"version"`
	UptimeSeconds float64 `json:"uptime_seconds"`
	Profile       string  `json:"profile"`
	TUN           string  `json:"tun"`
	// TCP says whether TCP is watched, for the clients with no settings of their own.
	TCP bool `json:"tcp"`
	// Offload says whether bursts cross the TUN in one piece.
	Offload bool  `json:"offload"`
	LANs    []LAN `json:"lans"`

	// Clients counts the devices that are connected.
	Clients int `json:"clients"`
	// Flows counts QUIC and TCP flows, which FlowsByReason sorts by [Flow.Reason].
	Flows         int            `json:"flows"`
	FlowsTCP      int            `json:"flows_tcp"`
	FlowsHelped   int            `json:"flows_helped"`
	FlowsInKernel int            `json:"flows_in_kernel"`
	FlowsByReason map[string]int `json:"flows_by_reason"`
	// Tracked counts every four-tuple in the table, even of UDP that is not QUIC.
	Tracked       int `json:"tracked"`
	BufferedBytes int `json:"buffered_bytes"`
	HeldReplies   int `json:"held_replies"`

	// Overall says whether the router helps, going by the last minute.
	Overall Judgement `json:"overall"`

	Counters Counters  `json:"counters"`
	Warnings []Warning `json:"warnings"`
}

// LAN is an interface that the router was asked to serve.
type LAN struct {
	Name string `json:"name"`
	// Attached says whether its traffic is being steered through the router.
	Attached bool     `json:"attached"`
	Prefixes []string `json:"prefixes"`
}

// Warning is a standing problem. It goes away with its cause.
type Warning struct {
	Code    string `json:"code"`
	Message string `json:"message"`
	Remedy  string `json:"remedy"`
}

// Stops reports a problem that leaves clients' packets unsteered, or them without a network.
func (w *Warning) Stops() bool {
	return slices.Contains([]string{
		"steering-failed", "host-route", "host-forwarding",
		"ap-failed", "child-failed", "child-denied", "port-taken", "lan-is-uplink", "bad-channel", "radio-shared",
	}, w.Code)
}

// Error makes a warning a one-line error.
func (w *Warning) Error() string { return w.Message + ": " + w.Remedy }

// Traffic counts the QUIC datagrams and TCP segments that crossed the router, and what
// it did about them. Bytes are payload. What the kernel forwards alone is left out.
type Traffic struct {
	PacketsDown uint64 `json:"packets_down"`
	PacketsUp   uint64 `json:"packets_up"`
	BytesDown   uint64 `json:"bytes_down"`
	BytesUp     uint64 `json:"bytes_up"`
	// SuspectedLost and Repaired are estimates.
	SuspectedLost uint64 `json:"suspected_lost"`
	Repaired      uint64 `json:"repaired"`
	Copies        uint64 `json:"copies"`
	Held          uint64 `json:"held"`
	Probes        uint64 `json:"probes"`
}

// Add adds other's counts to t.
func (t *Traffic) Add(other *Traffic) {
	t.PacketsDown += other.PacketsDown
	t.PacketsUp += other.PacketsUp
	t.BytesDown += other.BytesDown
	t.BytesUp += other.BytesUp
	t.SuspectedLost += other.SuspectedLost
	t.Repaired += other.Repaired
	t.Copies += other.Copies
	t.Held += other.Held
	t.Probes += other.Probes
}

// TCP counts what became of the downstream segments that crossed the router. It is exact.
type TCP struct {
	// Of Segments, the last hop Lost some and a queue on it Dropped others. Repaired is a part of Lost.
	Segments uint64 `json:"segments"`
	Lost     uint64 `json:"lost"`
	Dropped  uint64 `json:"dropped"`
	Repaired uint64 `json:"repaired"`
	// Upstream counts those that were missing when they should have reached the router.
	Upstream uint64 `json:"upstream"`
	// Needless counts the Copies of segments that had arrived anyway.
	Copies   uint64 `json:"copies"`
	Needless uint64 `json:"needless"`
}

// Add adds other's counts to t.
func (t *TCP) Add(other *TCP) {
	t.Segments += other.Segments
	t.Lost += other.Lost
	t.Dropped += other.Dropped
	t.Repaired += other.Repaired
	t.Upstream += other.Upstream
	t.Copies += other.Copies
	t.Needless += other.Needless
}

// The protocols of flows.
const (
	ProtocolQUIC = "quic"
	ProtocolTCP  = "tcp"
)

// Client is one device, with all its addresses. Its traffic includes flows that have ended.
type Client struct {
	Device
	Address string `json:"address"`
	// Name is the host name that the client gave: untrusted text.
	Name        string  `json:"name,omitempty"`
	LAN         string  `json:"lan"`
	Profile     string  `json:"profile"`
	Flows       int     `json:"flows"`
	FlowsHelped int     `json:"flows_helped"`
	IdleSeconds float64 `json:"idle_seconds"`
	// RTTMs is the round trip over the last hop; zero if not known.
	RTTMs float64 `json:"rtt_ms"`
	Traffic
	// TCP is a part of Traffic. TCPWatched says that it crosses the router for now.
	TCP        TCP  `json:"tcp"`
	TCPWatched bool `json:"tcp_watched"`
	// CopyAir is the share of the link's time that QUIC's copies take; zero if not known.
	// SendingAhead says that packets are sent twice before any is missed.
	CopyAir      float64 `json:"copy_air"`
	SendingAhead bool    `json:"sending_ahead"`
	// Judgement covers the last minute, or the time since the link changed.
	Judgement
	// Radio is nil unless the client is a station of ours.
	Radio *Radio `json:"radio,omitempty"`
}

// Flow is one QUIC or TCP four-tuple.
type Flow struct {
	// ID is unique within a run of the router.
	ID uint64 `json:"id"`
	// Device is the ID of its client.
	Device string `json:"device"`
	// Protocol is "quic" or "tcp".
	Protocol string `json:"protocol"`
	// Client is the end on the LAN and Remote the other, as address:port.
	Client string `json:"client"`
	Remote string `json:"remote"`
	// QUICVersion is empty for a flow that was met after its handshake.
	QUICVersion string  `json:"quic_version"`
	Profile     string  `json:"profile"`
	AgeSeconds  float64 `json:"age_seconds"`
	IdleSeconds float64 `json:"idle_seconds"`
	// Direction is "download", "upload" or "none".
	Direction string `json:"direction"`

	Helped bool `json:"helped"`
	// Reason is a stable code, and Explanation the same in plain words.
	Reason      string `json:"reason"`
	Explanation string `json:"explanation"`
	// Response is what the sender does after a loss: "slows-down", "ignores-loss" or "unknown".
	Response string `json:"response"`
	// InKernel says that the kernel forwards the flow alone for now.
	InKernel bool `json:"in_kernel"`
	// Closed says that a TCP connection has ended.
	Closed bool `json:"closed"`

	// Round trips from the router to each end; zero if not known.
	LANRTTMs   float64 `json:"lan_rtt_ms"`
	WANRTTMs   float64 `json:"wan_rtt_ms"`
	ReplyRatio float64 `json:"reply_ratio"`
	Flowlets   uint64  `json:"flowlets"`
	Traffic
	// TCP is nil for QUIC.
	TCP *TCP `json:"tcp,omitempty"`
}

// Milliseconds converts d for the fields whose names end in _ms.
func Milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }
