package auto

import (
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
)

// Link is what the caller knows of a client's last hop.
type Link struct {
	// Rate is the station's PHY rate in bits a second, or zero.
	Rate float64
	// Others is the bits a second that the LAN has lately sent to other clients.
	Others float64
	// Tunnel says that the air is unknown, and may be metered.
	Tunnel bool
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

// SawTCP takes what TCP has shown of the link.
func (c *Client) SawTCP(now event.Time, sent, lost int, rtt time.Duration) {
	if lost > 0 && sent > 0 {
		c.account.Suffered(now)
	}
	if rtt > 0 {
		c.link.Sample(rtt, 0)
	}
}

// Status reports on the client.
func (c *Client) Status(event.Time) Status {
	return Status{Loss: c.account.Losses().PerPacket(), Capacity: c.Link.Rate}
}
