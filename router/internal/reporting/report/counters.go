package report

// Counters only grow while the router runs.
type Counters struct {
	Traffic
	// QUIC and TCP are parts of Traffic.
	QUIC Traffic `json:"quic"`
	TCP  TCP     `json:"tcp"`
	// Forwarded counts every packet that crossed the TUN, QUIC or not.
	Forwarded uint64 `json:"forwarded"`
	FlowsSeen uint64 `json:"flows_seen"`
	Echoes    uint64 `json:"echoes"`
	// HandOvers counts the times that a flow was given to the kernel.
	HandOvers uint64 `json:"hand_overs"`
	// Events counts mishaps and limits by cause. Every cause is present.
	Events map[Cause]uint64 `json:"events"`
}

// Cause names why a packet went without help, or what else went amiss.
type Cause string

// The causes. Each counts packets unless it says otherwise.
const (
	NotQUIC         Cause = "not_quic"
	Unparsed        Cause = "unparsed"
	Excluded        Cause = "excluded"
	FlowLimit       Cause = "flow_limit"
	ClientFlowLimit Cause = "client_flow_limit"
	ClientLimit     Cause = "client_limit"
	BufferLimit     Cause = "buffer_limit"
	HeldLimit       Cause = "held_limit"
	ProbeLimit      Cause = "probe_limit" // probes not sent
	LogLimit        Cause = "log_limit"   // lines not logged
	Evicted         Cause = "evicted"     // flows forgotten early to make room
	Panic           Cause = "panic"       // flows that lost their help
	Overload        Cause = "overload"    // times that traffic was shed to the kernel
	Freeze          Cause = "freeze"      // times that the process had been stopped
	OneWay          Cause = "one_way"     // packets of flows whose other direction goes unseen
	WriteError      Cause = "write_error" // packets that the kernel refused
)
