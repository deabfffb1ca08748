package engine

import "time"

const (
	// minProbeGap bounds the probes for one client, however many flows it has.
	minProbeGap = 5 * time.Millisecond
	// maxOpenProbes bounds the probes whose answers we still wait for.
	maxOpenProbes = 16
	// lossEvidence takes two repairs, with one vain search between them at most.
	lossEvidence = 1.5
	// lossMemory is how long a client counts as lossy after a sign of loss.
	lossMemory = 20 * time.Second
)

// Client is what the engine has learnt about one LAN host.
type Client struct {
	cfg     Config
	budget  budget
	credit  credit
	lag     lagModel
	backlog backlog
	matcher matcher

	// evidence counts repairs, and fades with each search in vain. One repair
	// alone may be chance, so it takes more to call the client lossy.
	evidence   float64
	lossyUntil Time
	nextProbe  Time
	probes     ring[probe]
	duplicates duplicateAllowance
}

// probe is an echo request on its way.
type probe struct {
	sent  Time
	wait  time.Duration
	ahead [3]burst
	full  bool
}

// NewClient returns the state for a host that has not been seen before.
func NewClient(cfg Config) *Client {
	c := &Client{credit: startingCredit}
	c.Configure(cfg)
	return c
}

// Configure changes the settings of the client and all of its flows.
func (c *Client) Configure(cfg Config) {
	cfg.MaxFlowlet = min(max(cfg.MaxFlowlet, 1), MaxKept/4)
	cfg.PacketThreshold = min(max(cfg.PacketThreshold, 1), MaxHeld)
	c.cfg = cfg
}

func (c *Client) lossy(now Time) bool { return now < c.lossyUntil }

func (c *Client) sawLoss(now Time) { c.lossyUntil = now + lossMemory }

func (c *Client) mayProbe(now Time) bool {
	if now < c.nextProbe {
		return false
	}
	c.nextProbe = now + minProbeGap
	if c.probes.len() >= maxOpenProbes {
		// A client that ignores ping is asked again only now and then.
		c.nextProbe = now + time.Second
		c.probes.first++
	}
	ahead, full := c.backlog.ahead(now)
	c.probes.push(probe{now, c.backlog.wait, ahead, full})
	return true
}

// echo takes an answer, and reports whether it shows a loss. The hop keeps packets in order, so a single probe that
// the next one overtook was lost, not stalled. A longer silence is more likely
// a sleeping or filtering host.
func (c *Client) echo(now, sent Time) (lost bool) {
	var p probe
	answered := 0
	for c.probes.len() > 0 && c.probes.oldest().sent < sent+minProbeGap/2 {
		p = *c.probes.oldest()
		c.probes.first++
		answered++
	}
	lost = answered == 2 && c.lag.hearsEchoes(now)
	c.nextProbe = min(c.nextProbe, now+minProbeGap)
	c.lag.echo(now, now-sent, p.wait)
	if p.full {
		c.backlog.learn(now, p.ahead, now-sent)
	}
	return lost
}

// send takes a datagram for the client, and returns when it should be on the air.
func (c *Client) send(now Time, size int) Time {
	if wait := c.backlog.send(now, size); c.lag.queues() {
		return now + wait
	}
	return now
}
