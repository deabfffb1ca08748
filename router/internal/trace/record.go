// Package trace reads and writes the router's traces.
//
// A trace is JSON Lines: a [Header], then one [Record] a line, in order of time.
// Within a version, fields and record types may be added, so a reader skips
// what it does not know. Down means towards the LAN client.
package trace

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"time"

	"github.com/pemi-router/pemi-router/engine"
)

const (
	formatName = "pemi-trace"
	// Version is the version that is written. Every earlier one can be read.
	Version = 1
)

// Header is the first line of a trace.
type Header struct {
	Format  string `json:"format"`
	Version int    `json:"version"`
	// Origin is the moment from which the times of records count.
	Origin time.Time `json:"origin"`
	// Router is the release that made the trace, and Profile its default profile.
	Router  string `json:"router"`
	Profile string `json:"profile"`
}

// Type says what a record tells, and which of its fields are set.
type Type string

// The types of record.
const (
	// Flow sets Client, Remote, and either Protocol or QUIC and QUICVersion. It comes
	// before the flow's other records, and may come again.
	Flow Type = "flow"
	// Packet sets Direction, Size, Kind, Spin, Crowded and ID, and perhaps Seq or Held.
	Packet Type = "packet"
	// Segment sets Direction, Size, Crowded and TCP, and perhaps Seq or Held. A held one
	// that is never released was superseded.
	Segment Type = "segment"
	// Flowlet says that Count packets from Seq on formed a flowlet.
	Flowlet Type = "flowlet"
	// Suspect says that packet Seq is thought lost.
	Suspect Type = "suspect"
	// Resend says that a copy of packet Seq was sent.
	Resend Type = "resend"
	// Repaired says that the receiver seems to have needed the copy of Seq.
	Repaired Type = "repaired"
	// Release says that reply number Held was forwarded.
	Release Type = "release"
	// Probe says that an echo request was sent in Direction.
	Probe Type = "probe"
	// Echo says that the probe that left at Sent was answered.
	Echo Type = "echo"
	// RTT sets LANRTT and WANRTT.
	RTT Type = "rtt"
	// Suspend says that the flow's datagrams may go unseen until its next packet.
	Suspend Type = "suspend"
	// Close says that the router forgot the flow.
	Close Type = "close"
	// Gap says that Count records, of any flows, are missing here.
	Gap Type = "gap"
	// End closes a trace, and gives the Reason.
	End Type = "end"
)

// Record is one line of a trace.
type Record struct {
	Type Type          `json:"type"`
	Time time.Duration `json:"t_ns"`
	Flow uint64        `json:"flow,omitzero"`

	Client netip.AddrPort `json:"client,omitzero"`
	Remote netip.AddrPort `json:"remote,omitzero"`
	// Protocol is "tcp", or empty for UDP.
	Protocol string `json:"protocol,omitzero"`
	// QUIC says that the flow is known to be QUIC by now.
	QUIC        bool   `json:"quic,omitzero"`
	QUICVersion string `json:"quic_version,omitzero"`

	Direction Direction `json:"dir,omitzero"`
	Size      int       `json:"size,omitzero"` // payload bytes
	Kind      Kind      `json:"kind,omitzero"`
	Spin      bool      `json:"spin,omitzero"`
	Crowded   bool      `json:"crowded,omitzero"`
	ID        ID        `json:"id,omitzero"`
	TCP       *TCP      `json:"tcp,omitzero"`
	// Seq numbers the packets of a flow's sender from 1, and Held the replies
	// that were held.
	Seq  uint64 `json:"seq,omitzero"`
	Held uint64 `json:"held,omitzero"`

	Count uint64        `json:"count,omitzero"`
	Sent  time.Duration `json:"sent_ns,omitzero"`
	// The smoothed round trips to each end; zero if not known.
	LANRTT time.Duration `json:"lan_rtt_ns,omitzero"`
	WANRTT time.Duration `json:"wan_rtt_ns,omitzero"`
	Reason string        `json:"reason,omitzero"`
}

// Direction is the way that a datagram travels.
type Direction string

// The two directions.
const (
	Down Direction = "down"
	Up   Direction = "up"
)

// Kind is the type of a datagram's QUIC packet.
type Kind string

var kinds = [...]Kind{
	engine.Short:              "short",
	engine.Initial:            "initial",
	engine.ZeroRTT:            "0rtt",
	engine.Handshake:          "handshake",
	engine.Retry:              "retry",
	engine.VersionNegotiation: "version_negotiation",
}

// SetPacket fills in the fields that p determines.
func (r *Record) SetPacket(p engine.Packet) {
	r.Type, r.Size, r.Kind, r.Spin, r.Crowded = Packet, p.Size, kinds[p.Kind], p.Spin, p.Crowded
	r.Direction = Down
	if p.From == engine.LAN {
		r.Direction = Up
	}
}

// Packet returns what the engine was told of a record of type [Packet].
func (r *Record) Packet() engine.Packet {
	p := engine.Packet{From: engine.WAN, Size: r.Size, Spin: r.Spin, Crowded: r.Crowded}
	if r.Direction == Up {
		p.From = engine.LAN
	}
	for kind, name := range kinds {
		if name == r.Kind {
			p.Kind = engine.Kind(kind)
		}
	}
	return p
}

// ID is the first 8 and the last 8 bytes of a UDP payload, by which the PEMI
// paper follows a datagram from one host's log to another's.
type ID [16]byte

// MarshalText returns 32 hexadecimal digits.
func (id ID) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, id[:]), nil }

// UnmarshalText reads 32 hexadecimal digits.
func (id *ID) UnmarshalText(text []byte) error {
	if len(text) != 2*len(id) {
		return fmt.Errorf("an id has %d digits, want %d", len(text), 2*len(id))
	}
	_, err := hex.Decode(id[:], text)
	return err
}
