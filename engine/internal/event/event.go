// Package event is the vocabulary of the engine's parts. Package engine mirrors
// it for callers, and explains each field: a released type cannot move to another
// package without counting as a change of the API.
package event

import "time"

// Time counts from the caller's origin.
type Time = time.Duration

// Never is the deadline of a flow with nothing due.
const Never = Time(1<<63 - 1)

// Side is one end of a flow.
type Side uint8

// The two ends.
const (
	LAN Side = iota
	WAN
)

// Other is the opposite end.
func (s Side) Other() Side { return s ^ 1 }

// Kind is the type of a datagram's QUIC packet.
type Kind uint8

// The kinds.
const (
	Short Kind = iota
	Initial
	ZeroRTT
	Handshake
	Retry
	VersionNegotiation
)

// Packet is a datagram.
type Packet struct {
	From                  Side
	Kind                  Kind
	Spin, NoRoom, Crowded bool
	Size                  int
}

// PacketID names a datagram within its flow.
type PacketID uint64

// Decision says what to do with the datagram just seen.
type Decision struct {
	Data, Keep, Hold bool
	ID               PacketID
}

// Verb is the type of an [Action].
type Verb uint8

// Three requests, then three reports.
const (
	Resend Verb = iota
	Release
	Probe
	Suspect
	Repaired
	Flowlet
)

// Action is a request to the caller, or a report.
type Action struct {
	Verb  Verb
	To    Side
	ID    PacketID
	Count int
	// Ahead marks a Resend that no gap has asked for.
	Ahead bool
}
