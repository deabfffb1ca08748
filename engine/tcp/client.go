package tcp

import (
	"cmp"
	"time"

	"github.com/pemi-router/pemi-router/engine"
)

const (
	// A link that drops more than mostCopies is taken to be full, as behind a policer.
	mostCopies = 0.15
	// probeShare bounds the copies that are sent on silence alone and prove needless.
	probeShare, probeBurst = 0.005, 8
	// An allowance holds what burstSegments earn.
	burstSegments = 1024
	// lossMemory is the number of segments over which the link's own loss is averaged.
	lossMemory = 8192
	// maxReordering is the longest that a copy waits for an overtaken segment.
	maxReordering = 8 * time.Millisecond
)

// Client is what the flows to one LAN host have learnt about its link.
type Client struct {
	acts, givesWay       bool
	copyShare            float64
	maxHold              time.Duration
	keptLimit, heldLimit int

	delay  delay
	stalls stalls
	// reordering is how late an overtaken segment has lately been.
	reordering time.Duration
	// calm counts the segments that met no queue, and calmLost the lost ones among them.
	calm, calmLost float64
	copies, probes allowance
	// chance is for the losses beside a queue that the link's own loss explains.
	// Until that is known, a few have the benefit of the doubt.
	chance, doubt allowance
}

// NewClient returns the state for a host that has not been seen before. Only
// [engine.Auto] repairs; the other profiles count.
func NewClient(cfg engine.Config) *Client {
	c := &Client{probes: probeBurst, doubt: 8}
	c.Configure(cfg)
	c.copies = allowance(c.copyShare * burstSegments)
	return c
}

// Configure changes the settings of the client and all of its flows.
func (c *Client) Configure(cfg engine.Config) {
	c.acts, c.givesWay = cfg.Profile == engine.Auto, cfg.GiveWay
	c.copyShare, c.maxHold = min(cfg.MaxCopyShare, mostCopies), cfg.MaxHold
	c.keptLimit, c.heldLimit = cmp.Or(max(cfg.KeptLimit, 0), engine.MaxKept), cmp.Or(max(cfg.HeldLimit, 0), engine.MaxHeld)
}

// NewFlow returns a connection of this client. It may be met at any point.
func (c *Client) NewFlow() *Flow { return &Flow{client: c} }

// RTT is the smoothed round trip over the last hop; zero if not yet known.
func (c *Client) RTT() time.Duration { return c.delay.smoothed }

// Loss is the share of recent segments that the link lost with no queue to blame,
// and the number of segments that this rests on.
func (c *Client) Loss() (share, segments float64) { return c.calmLost / max(c.calm, 1), c.calm }

// passed takes a segment whose fate the client has just told.
func (c *Client) passed(queued bool) {
	c.copies.earn(c.copyShare, c.copyShare*burstSegments)
	c.probes.earn(probeShare, probeBurst)
	if !queued {
		if c.calm++; c.calm > lossMemory {
			c.calm, c.calmLost = c.calm/2, c.calmLost/2
		}
	}
	// Hiding a queue's drops makes it drop more, so they soon exceed twice the link's own.
	loss, _ := c.Loss()
	c.chance.earn(2*loss, min(4*loss*burstSegments, 32))
}

func (c *Client) reordered(by time.Duration) {
	c.reordering = min(max(c.reordering, by+by/4), maxReordering)
}

// allowance is a token bucket that segments fill.
type allowance float64

func (a *allowance) earn(tokens, most float64) { *a = allowance(min(float64(*a)+tokens, most)) }

func (a *allowance) spend() bool {
	if *a < 1 {
		return false
	}
	*a--
	return true
}
