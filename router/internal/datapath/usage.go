package datapath

import (
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/netstack/steer"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// A device that has been silent for seenTime may have left.
const seenTime = 5 * time.Minute

// metering is what the loop has counted for a client since the ledger last took it.
type metering struct {
	report.Totals
	air time.Duration
	// The evidence's own totals, as last taken.
	observed, lost uint64
}

type posting struct {
	id identity
	report.Totals
}

func (l *loop) takeMetering(c *client) (posting, bool) {
	m := &c.metering
	if c.log != nil {
		observed, lost := c.log.Tally(l.now)
		m.Observed, m.Lost, m.observed, m.lost = observed-m.observed, lost-m.lost, observed, lost
	}
	m.AirMicros, m.air = uint64(m.air.Microseconds()), m.air%time.Microsecond
	taken := posting{c.id, m.Totals}
	m.Totals = report.Totals{}
	return taken, taken.Totals != report.Totals{}
}

// meterQUIC takes the arrival. The kernel counts it only as UDP.
func (l *loop) meterQUIC(f *flow) {
	switch a, quic := &l.arrival, &f.client.metering.QUIC; {
	case f.ends.TCP || !f.confirmed:
	case a.from == engine.WAN:
		quic.Down += uint64(len(a.frame.Packet))
	default:
		quic.Up += uint64(len(a.frame.Packet))
	}
}

// meterCopy prices a copy at what the engine takes the link to carry.
func (l *loop) meterCopy(c *client, size int) {
	c.metering.CopiedBytes += uint64(size)
	if c.engine == nil {
		return
	}
	if capacity := c.engine.Status(l.now).Capacity; capacity > 0 {
		c.metering.air += time.Duration(float64(8*size) / capacity * float64(time.Second))
	}
}

// ledger adds up, for each device, the kernel's counts of its addresses and the loop's of
// its flows. Either may forget an entry, so the ledger takes only what is new.
type ledger struct {
	sync.Mutex
	counts   map[netip.Addr]steer.Count
	holders  map[netip.Addr]*account
	accounts map[identity]*account
}

type account struct {
	totals report.Totals
	// notTCP is all the rest, of which totals.QUIC is a part.
	notTCP   report.Volume
	addrs    []netip.Addr
	lastSeen time.Time
}

// Usage returns the totals of every device that has had traffic within the hour, as of now.
func (p *Path) Usage() []report.Usage {
	usage := []report.Usage{}
	for id, a := range p.accounts() {
		usage = append(usage, report.Usage{ID: id.String(), Totals: a.totals})
	}
	return usage
}

// Seen maps the addresses that have lately had traffic to their LANs, as of the last [Path.Usage].
func (p *Path) Seen() map[netip.Addr]string {
	p.ledger.Lock()
	defer p.ledger.Unlock()
	seen := map[netip.Addr]string{}
	for _, a := range p.ledger.accounts {
		for _, addr := range a.addrs {
			if lan, _ := p.loop.steering.View().Locate(addr); lan != nil && time.Since(a.lastSeen) < seenTime {
				seen[addr] = lan.Name
			}
		}
	}
	return seen
}

// accounts brings the ledger up to date, and returns a copy.
func (p *Path) accounts() map[identity]account {
	g, now := &p.ledger, time.Now()
	g.Lock()
	defer g.Unlock()
	var postings []posting
	var limit int
	walk(p, &p.loop.table.clients, (*loop).takeMetering, func(taken *posting) { postings = append(postings, *taken) })
	p.do(func(l *loop) {
		postings, l.unposted, limit = append(postings, l.unposted...), nil, l.opts.Limits.Clients
	})
	// The kernel counts a packet before the loop does, so it is read later.
	counts := p.loop.steering.Counts()
	for addr, count := range counts {
		if count == g.counts[addr] {
			continue
		}
		// What has never sent anything is only an address that somebody tried. And one that has
		// never received may not have shown its MAC address yet, and would pass for another device.
		if id := identify(p.loop.steering, addr); count.Up.Total() == 0 || count.Down.Total() == 0 && id.addr.IsValid() {
			delete(counts, addr)
		} else {
			g.credit(id, addr, since(count, g.counts[addr]), now, limit)
		}
	}
	for _, taken := range postings {
		if a := g.accounts[taken.id]; a != nil {
			a.totals.Add(taken.Totals)
		}
	}
	g.counts = counts
	maps.DeleteFunc(g.holders, func(addr netip.Addr, _ *account) bool { return counts[addr] == steer.Count{} })
	maps.DeleteFunc(g.accounts, func(_ identity, a *account) bool { return now.Sub(a.lastSeen) >= clientTimeout })
	copied := make(map[identity]account, len(g.accounts))
	for id, a := range g.accounts {
		t := &a.totals
		t.Other.Down = max(t.Other.Down+t.QUIC.Down, a.notTCP.Down) - t.QUIC.Down
		t.Other.Up = max(t.Other.Up+t.QUIC.Up, a.notTCP.Up) - t.QUIC.Up
		copied[id] = account{totals: *t, addrs: slices.Clone(a.addrs), lastSeen: a.lastSeen}
	}
	return copied
}

// credit keeps at most limit accounts: the longest silent yields, if it is not in use.
func (g *ledger) credit(id identity, addr netip.Addr, news steer.Count, now time.Time, limit int) {
	if g.accounts[id] == nil {
		if len(g.accounts) >= limit && !g.closeOne(now) {
			return
		}
		g.accounts[id] = new(account)
	}
	a := g.accounts[id]
	a.totals.Add(report.Totals{
		TCP: report.Volume{Down: news.Down.TCP, Up: news.Up.TCP}, QUIC: report.Volume{Down: news.Down.QUIC, Up: news.Up.QUIC},
	})
	a.notTCP.Down += news.Down.Total() - news.Down.TCP
	a.notTCP.Up += news.Up.Total() - news.Up.TCP
	if before := g.holders[addr]; before != nil && before != a {
		before.addrs = slices.DeleteFunc(before.addrs, func(own netip.Addr) bool { return own == addr })
	}
	if a.lastSeen, g.holders[addr] = now, a; !slices.Contains(a.addrs, addr) {
		a.addrs = append(a.addrs[max(len(a.addrs)+1-maxAddresses, 0):], addr)
	}
}

func (g *ledger) closeOne(now time.Time) bool {
	looks := evictionSample
	for id, a := range g.accounts {
		if now.Sub(a.lastSeen) >= expendableAfter {
			delete(g.accounts, id)
			return true
		}
		if looks--; looks == 0 {
			break
		}
	}
	return false
}

// since allows for counts that have started again from zero.
func since(now, before steer.Count) steer.Count {
	restarted := now.Segments < before.Segments
	less := func(a, b steer.Bytes) steer.Bytes {
		restarted = restarted || a.TCP < b.TCP || a.UDP < b.UDP || a.QUIC < b.QUIC || a.Other < b.Other
		return steer.Bytes{TCP: a.TCP - b.TCP, UDP: a.UDP - b.UDP, QUIC: a.QUIC - b.QUIC, Other: a.Other - b.Other}
	}
	news := steer.Count{Up: less(now.Up, before.Up), Down: less(now.Down, before.Down), Segments: now.Segments - before.Segments}
	if restarted {
		return now
	}
	return news
}
