package engine

import "github.com/pemi-router/pemi-router/engine/internal/event"

// The types that cross the API. Package event explains them.
type (
	Time     = event.Time
	Side     = event.Side
	Kind     = event.Kind
	Packet   = event.Packet
	PacketID = event.PacketID
	Decision = event.Decision
	Verb     = event.Verb
	Action   = event.Action
)

// The ends of a flow, the kinds of packet, and the verbs.
const (
	LAN = event.LAN
	WAN = event.WAN

	Short              = event.Short
	Initial            = event.Initial
	ZeroRTT            = event.ZeroRTT
	Handshake          = event.Handshake
	Retry              = event.Retry
	VersionNegotiation = event.VersionNegotiation

	Resend   = event.Resend
	Release  = event.Release
	Probe    = event.Probe
	Suspect  = event.Suspect
	Repaired = event.Repaired
	Flowlet  = event.Flowlet
)

// Bounds on what a flow asks its caller to store at one time, unless
// [Config.KeptLimit] and [Config.HeldLimit] say otherwise.
const (
	MaxKept = 1024
	MaxHeld = 128
)
