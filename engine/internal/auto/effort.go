package auto

import (
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
	"github.com/pemi-router/pemi-router/engine/internal/spend"
)

// A client gets one of three efforts. Thrifty searches keep to a budget. On a hard link, where
// those would miss, searches are wide. If the misses would hold a sender back, packets are also sent ahead.

const (
	// Thrifty searches start to miss where a loss cannot be placed within sharpDoubt, and miss all with blindDoubt more.
	sharpDoubt, blindDoubt = 2500 * time.Microsecond, 10 * time.Millisecond
	// doubtMemory is the packets over which that time is averaged.
	doubtMemory = 256
	// Misses are counted among lastLosses. One may be bad luck, so priorLosses are taken to have been found.
	lastLosses, priorLosses = 64, 32
	// A link is hard from a share of hardMisses on, or with plainMisses times those that its window allows.
	hardMisses, plainMisses = 0.07, 3
	// A window of W needs a loss rate under mathis/W² (Mathis et al., 1997).
	mathis = 1.5
	// Twins hide the loss that they are sent for. So for the last fadingTwins of the evidence's life, more
	// and more packets go without, until a search proves the loss again.
	fadingTwins = 5.0 / 8
	// searchShare is the part of a budget that twins must leave to searches, and airShare the budget where air is the limit.
	searchShare, airShare = 0.25, mostTwins + 0.5
	// A client's largest window shrinks by one with each reachMemory packets.
	reachMemory = 400
)

// effort is what says how hard a client's link is.
type effort struct {
	// reach is the largest window that a flow has had lately.
	reach float64
	// doubt is the time within which a loss can be placed, in seconds, over so many packets.
	doubt, packets float64
	// losses counts the recent ones, and misses those that slowed a sender.
	losses, misses float64
}

func (e *effort) packet(window float64, doubt, rtt time.Duration) {
	if e.reach = max(e.reach-1.0/reachMemory, window); doubt > 2*blindDoubt {
		return // a stall, which says nothing of batches
	}
	e.packets = min(e.packets+1, doubtMemory)
	e.doubt += (min(doubt, blindDoubt).Seconds() - e.doubt) / e.packets
	// Batches take time, so a quick link has none.
	if rtt != 0 {
		e.doubt = min(e.doubt, rtt.Seconds()*3/4)
	}
}

// found takes a loss that a search hid.
func (e *effort) found() {
	const keep = 1 - 1.0/lastLosses
	e.losses, e.misses = e.losses*keep+1, e.misses*keep
}

// missed takes a loss that slowed its sender.
func (e *effort) missed() {
	e.found()
	e.misses++
}

// missRate is the share of the losses that thrifty searches fail to hide.
func (e *effort) missRate() float64 {
	return max((e.doubt-sharpDoubt.Seconds())/blindDoubt.Seconds(), e.misses/(e.losses+priorLosses))
}

// cutPressure is the rate of misses times the square of a window, which Mathis's law bounds.
func (c *Client) cutPressure(window float64) float64 {
	return c.account.Proven.Shown() * c.effort.missRate() * window * window
}

// hard reports that thrift does not work on this link, and that air may be spent instead.
func (c *Client) hard() bool {
	return c.mostShare() > searchShare && (c.effort.missRate() > hardMisses || c.cutPressure(c.effort.reach) > plainMisses*mathis)
}

// heldBack reports that the misses would keep a sender from its window.
func (c *Client) heldBack(now event.Time, stake spend.Stake) bool {
	return c.account.Lossy(now) && c.hard() && c.cutPressure(stake.Goal()) > mathis
}

func (c *Client) mostShare() float64 {
	if c.FollowAir && !c.Air.Tunnel {
		return airShare
	}
	return c.MaxCopyShare
}

// share is the copies that a forwarded packet earns.
func (c *Client) share(now event.Time) float64 {
	switch {
	case !c.hard():
		return c.MaxCopyShare
	case c.Air.Idle(now) == 0:
		return searchShare
	}
	return c.mostShare()
}

// price is what a copy of so many bytes has to be worth.
func (c *Client) price(now event.Time, stake spend.Stake, occasion spend.Search, size int) float64 {
	switch {
	case c.heldBack(now, stake) && c.Air.Idle(now) > 0:
		return spend.IdlePrice
	case c.hard() && !c.account.Lossy(now):
		return spend.TrialPrice
	case !c.account.Lossy(now):
		return max(c.account.Price(stake, size), c.account.LeastChance(occasion)*stake.Cut())
	}
	return c.account.Price(stake, size)
}

// wantsTwins is the twins that each packet should have, if the air has room.
func (c *Client) wantsTwins(now event.Time, stake spend.Stake) float64 {
	if !c.heldBack(now, stake) || c.spikes.Noisy() && !c.opaque.believed { // fills may have been noise
		return 0
	}
	return min(min(c.account.Fresh(now)/fadingTwins, 1)*c.redundancy.twins(), c.mostShare()-searchShare)
}
