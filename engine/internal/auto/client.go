package auto

import (
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/acksize"
	"github.com/pemi-router/pemi-router/engine/internal/air"
	"github.com/pemi-router/pemi-router/engine/internal/event"
	"github.com/pemi-router/pemi-router/engine/internal/locate"
	"github.com/pemi-router/pemi-router/engine/internal/spend"
)

// Config holds the settings, which engine.Config explains.
type Config struct {
	// Acts is false to infer and report alone.
	Acts, GiveWay, FollowAir            bool
	MaxCopyShare                        float64
	MaxHold                             time.Duration
	KeptLimit, HeldLimit, DuplicateRate int
}

// Client is what the flows of one host share, and decides how much effort they get.
type Client struct {
	Config
	// Hurried says that someone waits to hear how the senders respond to loss.
	Hurried    bool
	Air        air.Air
	link       locate.Link
	account    spend.Account
	effort     effort
	opaque     opaque
	spikes     acksize.Spikes
	redundancy redundancy
	// twinLosses is how often a gap shows although the packet has a twin.
	twinLosses spend.Rate
	lastTwin   event.Time
}

// Status is what has been learnt of a client's link. All of it is estimated.
type Status struct {
	// Loss is the share of packets that the last hop loses, those hidden by twins included.
	Loss float64
	// Capacity is the bits a second that the link can carry, and CopyAir the share of that
	// which copies have lately taken. Both are zero until the capacity is known.
	Capacity, CopyAir float64
	// SendingAhead says that packets are sent twice.
	SendingAhead bool
}

// Status reports on the client.
func (c *Client) Status(now event.Time) Status {
	status := Status{Capacity: c.Air.Capacity(), CopyAir: c.Air.CopyShare(now), SendingAhead: c.lastTwin != 0 && now-c.lastTwin < time.Second}
	if c.account.Lossy(now) {
		status.Loss = c.account.Losses.Shown()
	}
	return status
}

// SawTCP takes what TCP has shown of the link.
func (c *Client) SawTCP(now event.Time, sent, lost int, rtt time.Duration) {
	c.account.Losses.Add(sent, float64(lost))
	if c.account.Proven.Add(sent, 0); lost > 0 {
		c.account.Lost(now, float64(lost))
	}
	if rtt > 0 {
		c.link.Sample(rtt, 0)
	}
}

// ProbeRefused says that the last ping was not sent.
func (c *Client) ProbeRefused() { c.link.Excuse() }

// forwarded takes a packet of a flow with this window, and bits a second.
func (c *Client) forwarded(now event.Time, size int, window, rate float64, twinned bool) {
	c.effort.packet(window, c.link.Doubt(), c.link.RTT())
	c.Air.Forwarded(now, size, rate)
	c.account.Packet(now, !twinned)
	c.account.Earn(size, c.share(now))
	if twinned {
		c.twinLosses.Add(1, 0)
		c.redundancy.packet()
	}
}
