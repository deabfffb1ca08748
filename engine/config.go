package engine

import "time"

// Profile selects how much the engine does.
type Profile string

const (
	// Observe infers and reports, but never resends, holds or probes.
	Observe Profile = "observe"
	// Paper is PEMI as published.
	Paper Profile = "paper"
	// Auto reads gaps from the size of ACKs, and hides those that it can fill.
	Auto Profile = "auto"
)

// Config holds the engine's settings. Start from [DefaultConfig].
type Config struct {
	Profile Profile

	// Alpha is the flowlet timeout in smoothed packet intervals (α).
	Alpha float64
	// Beta is the margin of the exclusion window in flowlet timeouts (β).
	Beta float64
	// MaxFlowlet is the size beyond which a flowlet gets no verdict (N), at
	// most MaxKept/4.
	MaxFlowlet int
	// CloseInterval is the gap below which packets may share one reply.
	CloseInterval time.Duration
	// DominanceRatio is how many times more one end must send to be the sender.
	DominanceRatio float64
	// WidthRatio is the share of a flowlet's duration that its replies must
	// span to give a fresh RTT estimate.
	WidthRatio float64
	// ReplyRatio is the number of replies a packet above which the receiver is
	// taken to answer every packet.
	ReplyRatio float64
	// MaxCopyShare caps copies, as a share of what was forwarded: of the bytes
	// in Auto, and of the packets in Paper.
	MaxCopyShare float64
	// FollowAir lets Auto exceed MaxCopyShare while the air is idle, except on a
	// tunnel. Clear it when the user has set a share.
	FollowAir bool
	// CopaDelta is Copa's δ: the smaller, the more queue is tolerated.
	CopaDelta float64
	// PacketThreshold and TimeThreshold are the sender's loss thresholds, from
	// which the brake starts (RFC 9002, Section 6.1).
	PacketThreshold int
	TimeThreshold   float64

	// MaxHold is the longest that a reply is held. Zero switches holding off.
	MaxHold time.Duration
	// KeptLimit and HeldLimit bound the packets and the replies that one flow of
	// Auto asks its caller to store. Zero means MaxKept and MaxHeld, which are
	// enough for about 100 Mbit/s at 20 ms.
	KeptLimit, HeldLimit int
	// ProbeWAN allows probes to an address outside the LAN.
	ProbeWAN bool
	// GiveWay has Auto stop repairs while packets come marked Crowded.
	GiveWay bool
	// DuplicateRate is the bits a second that Auto may spend, for each client
	// that shows loss, on sending the packets of slow flows twice. Zero is off.
	DuplicateRate int
}

// DefaultConfig returns the Auto profile with the paper's constants.
func DefaultConfig() Config {
	return Config{
		Profile:         Auto,
		Alpha:           2,
		Beta:            0.5,
		MaxFlowlet:      100,
		CloseInterval:   100 * time.Microsecond,
		DominanceRatio:  2,
		WidthRatio:      0.8,
		ReplyRatio:      0.6,
		MaxCopyShare:    0.1,
		FollowAir:       true,
		CopaDelta:       0.5,
		PacketThreshold: 3,
		TimeThreshold:   9.0 / 8,
		MaxHold:         100 * time.Millisecond,
		GiveWay:         true,
	}
}
