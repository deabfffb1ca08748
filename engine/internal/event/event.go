// Package event is the vocabulary of the engine's parts, which package engine passes on to its callers.
package event

import "time"

// Never is the deadline of a flow with nothing due.
const Never = Time(1<<63 - 1)

// Time is the time since an origin that the caller chooses. It must not run
// backwards.
type Time = time.Duration

// Side names one end of a flow by where it is, whichever end opened the flow.
type Side uint8

// The two ends of a flow.
const (
	LAN Side = iota
	WAN
)

// Other is the opposite end.
func (s Side) Other() Side { return s ^ 1 }

// Kind is the type of a datagram's QUIC packet. A coalesced datagram counts as
// Handshake if it holds a Handshake packet, else as its first packet.
type Kind uint8

// The kinds of packet. An unknown version's long header counts as Initial.
const (
	Short Kind = iota
	Initial
	ZeroRTT
	Handshake
	Retry
	VersionNegotiation
)

// Packet is all that the engine may know about a datagram.
type Packet struct {
	From Side
	Size int // UDP payload bytes
	Kind Kind
	Spin bool // the spin bit of a short header
	// NoRoom says that the caller cannot store the datagram, so the engine
	// will ask neither to keep nor to hold it.
	NoRoom bool
	// Crowded says that helped flows are squeezing other traffic out of the
	// uplink, which no single flow can see. See Config.GiveWay.
	Crowded bool
}

// PacketID names a datagram within its flow. The sender's packets are numbered
// consecutively, and so, apart from them, are held replies.
type PacketID uint64

// Decision says what to do with the datagram just seen. The zero value means
// "forward it". Carry out the decision first, then the actions.
type Decision struct {
	// Data says that the datagram is a packet of the sender, numbered ID.
	Data bool
	// Keep asks to forward the packet and store it under ID, until
	// Flow.OldestKept has passed ID.
	Keep bool
	// Hold asks to store the reply under ID and not to forward it until a
	// [Release] names it. Every held reply is released.
	Hold bool
	ID   PacketID
}

// Verb is the type of an [Action].
type Verb uint8

const (
	// Resend asks to send kept packet ID again, unchanged. It stays kept.
	Resend Verb = iota
	// Release asks to forward held reply ID now.
	Release
	// Probe asks for an ICMP echo request to the end on side To. Pass the
	// answer to Flow.Echo.
	Probe
	// Suspect reports that packet ID is thought lost.
	Suspect
	// Repaired reports that the receiver seems to have needed the copy of ID.
	Repaired
	// Flowlet reports that the Count packets from ID on formed a flowlet.
	Flowlet
)

// Action is a request to the caller, or a report. Order matters.
type Action struct {
	Verb  Verb
	To    Side
	ID    PacketID
	Count int
	// Ahead marks a Resend that no gap has asked for.
	Ahead bool
}
