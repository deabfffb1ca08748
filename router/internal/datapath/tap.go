package datapath

import (
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/pemi-router/pemi-router/engine"
)

// EventType says which fields of an [Event] are set.
type EventType uint8

const (
	// DatagramSeen sets Packet, Head, Tail and Decision.
	DatagramSeen EventType = iota
	// ActionTaken sets Action.
	ActionTaken
	// EchoSeen sets ProbeSent.
	EchoSeen
	// RTTChanged sets RTT.
	RTTChanged
	// FlowSuspended says that datagrams may go unseen from here on.
	FlowSuspended
)

// Event is one thing that happened to a QUIC flow, or to a candidate for one.
type Event struct {
	Type EventType
	// Time counts from [Path.Origin].
	Time engine.Time
	// Flow is the flow's ID in reports.
	Flow           uint64
	Client, Remote netip.AddrPort
	// Confirmed says that the flow is known to be QUIC by now, and Version is
	// its version, or zero if no handshake was seen.
	Confirmed bool
	Version   uint32

	Packet engine.Packet
	// Head and Tail are the first and the last bytes of the UDP payload.
	Head, Tail [8]byte
	Decision   engine.Decision
	Action     engine.Action
	ProbeSent  engine.Time
	RTT        [2]time.Duration
}

// Tap delivers events without ever making the packet loop wait: those that
// find the channel full are counted and dropped.
type Tap struct {
	events  chan Event
	flow    uint64
	dropped atomic.Uint64
	path    *Path
}

// Events is closed when the tap or the path is.
func (t *Tap) Events() <-chan Event { return t.events }

// Dropped counts the events that the reader was too slow for.
func (t *Tap) Dropped() uint64 { return t.dropped.Load() }
