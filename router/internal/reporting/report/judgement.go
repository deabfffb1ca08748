package report

// Verdict answers whether the router helps a client, or would.
type Verdict string

// The verdicts.
const (
	Gain    Verdict = "gain"
	NoGain  Verdict = "no-gain"
	Unknown Verdict = "unknown"
)

// Judgement is a verdict with its grounds.
type Judgement struct {
	Verdict Verdict `json:"verdict"`
	// Reason is a stable code, and Explanation the same in plain words.
	Reason      string `json:"reason"`
	Explanation string `json:"explanation"`
	// Seconds is the span that it covers, back from now. An assessment has its own.
	Seconds float64 `json:"seconds,omitzero"`
	// Speedup estimates how many times as fast downloads are with repairs, and is the
	// middle of a range. All are zero unless they gain, and the round trip is known.
	Speedup     float64 `json:"speedup"`
	SpeedupLow  float64 `json:"speedup_low"`
	SpeedupHigh float64 `json:"speedup_high"`
	// Loss is the fraction of packets that the last hop loses on the way to the
	// client, and probably lies between LossLow and LossHigh.
	Loss     float64 `json:"loss"`
	LossLow  float64 `json:"loss_low"`
	LossHigh float64 `json:"loss_high"`
	// LossKnown says that the range is narrow enough to show Loss to people, and is the last hop's.
	LossKnown bool `json:"loss_known"`
	// LossFrom is "tcp", "pings", "repairs", or "holes", which may also be the uplink's.
	LossFrom string `json:"loss_from"`
}

// Radio is what the Wi-Fi driver says of one station. Nil means that it does not say.
type Radio struct {
	// Station is the hardware address.
	Station   string   `json:"station"`
	SignalDBm *int     `json:"signal_dbm"`
	RateMbit  *float64 `json:"rate_mbit"`
	// Packets counts the frames for the station, Retries the further attempts at
	// them, and Failures those that the radio gave up on.
	Packets  *uint64 `json:"packets"`
	Retries  *uint64 `json:"retries"`
	Failures *uint64 `json:"failures"`
}

// Assessment is the result of watching the traffic for a while.
type Assessment struct {
	Seconds float64 `json:"seconds"`
	// Ended is "time", "interrupted" or "router-stopped".
	Ended string `json:"ended"`
	// Attached says that no router ran, so the command attached by itself.
	Attached bool `json:"attached"`
	// Overall speaks for all clients.
	Overall Judgement  `json:"overall"`
	Clients []Assessed `json:"clients"`
}

// Assessed is one client of an assessment. Its counts cover that time alone.
type Assessed struct {
	ID      string `json:"id"`
	Address string `json:"address"`
	Name    string `json:"name,omitempty"`
	LAN     string `json:"lan"`
	Judgement
	// BytesDown is QUIC, and QUICShare its part of all that went to the client; nil if not known.
	BytesDown uint64   `json:"bytes_down"`
	QUICShare *float64 `json:"quic_share"`
	// TCPBytesDown and TCPShare are the same for TCP, of whose Segments the last hop lost LostSegments.
	TCPBytesDown uint64   `json:"tcp_bytes_down"`
	TCPShare     *float64 `json:"tcp_share"`
	Segments     uint64   `json:"segments"`
	LostSegments uint64   `json:"lost_segments"`
	Pings        uint64   `json:"pings"`
	LostPings    uint64   `json:"lost_pings"`
	Repaired     uint64   `json:"repaired"`
	// Flows lists the largest few.
	Flows []AssessedFlow `json:"flows"`
	Radio *Radio         `json:"radio,omitempty"`
}

// AssessedFlow is one flow of an assessment.
type AssessedFlow struct {
	ID        uint64 `json:"id"`
	Protocol  string `json:"protocol"`
	Remote    string `json:"remote"`
	BytesDown uint64 `json:"bytes_down"`
	// Mbit is the rate towards the client, while there was traffic.
	Mbit     float64 `json:"mbit"`
	LANRTTMs float64 `json:"lan_rtt_ms"`
	WANRTTMs float64 `json:"wan_rtt_ms"`
	Response string  `json:"response"`
}
