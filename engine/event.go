package engine

import (
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
)

// Time is the time since an origin that the caller chooses. It must not run
// backwards.
type Time = time.Duration

// What goes into a [Flow], and what comes out. Their fields and values are
// explained where they are defined.
type (
	// Side names one end of a flow by where it is.
	Side = event.Side
	// Kind is the type of a datagram's QUIC packet.
	Kind = event.Kind
	// Packet is all that the engine may know about a datagram.
	Packet = event.Packet
	// PacketID names a datagram within its flow.
	PacketID = event.PacketID
	// Decision says what to do with the datagram just seen.
	Decision = event.Decision
	// Action is a request to the caller, or a report. Order matters.
	Action = event.Action
	// Verb is the type of an [Action].
	Verb = event.Verb
	// Reason says whether a flow is being helped, and if not, why.
	Reason = event.Reason
)

// The two ends of a flow.
const (
	LAN = event.LAN
	WAN = event.WAN
)

// The kinds of packet.
const (
	Short              = event.Short
	Initial            = event.Initial
	ZeroRTT            = event.ZeroRTT
	Handshake          = event.Handshake
	Retry              = event.Retry
	VersionNegotiation = event.VersionNegotiation
)

// The verbs: three requests, then three reports.
const (
	Resend   = event.Resend
	Release  = event.Release
	Probe    = event.Probe
	Suspect  = event.Suspect
	Repaired = event.Repaired
	Flowlet  = event.Flowlet
)

// The reasons. Later releases may add more.
const (
	Helping       = event.Helping
	NoLoss        = event.NoLoss
	Starting      = event.Starting
	Observing     = event.Observing
	Unanswered    = event.Unanswered
	Upload        = event.Upload
	TwoWay        = event.TwoWay
	Congested     = event.Congested
	CopiesUseless = event.CopiesUseless
	BudgetSpent   = event.BudgetSpent
)

// Bounds on what a flow asks its caller to store at one time, unless
// [Config.KeptLimit] and [Config.HeldLimit] say otherwise.
const (
	MaxKept = 1024
	MaxHeld = 128
)
