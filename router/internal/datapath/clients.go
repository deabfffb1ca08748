package datapath

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/router/internal/reporting/judge"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// clientState is a device's report, less the text that takes time to make.
type clientState struct {
	report.Client
	id    identity
	addrs []netip.Addr
	// rttAge is the idle time of the flow that gave the RTT.
	rttAge float64
	recent judge.Evidence
}

func (l *loop) clientState(c *client) (clientState, bool) {
	if !c.known {
		return clientState{}, false
	}
	var link engine.ClientStatus
	if c.engine != nil {
		link = c.engine.Status(l.now)
	}
	return clientState{id: c.id, addrs: slices.Clone(c.addrs), recent: c.evidence().Recent(l.now), Client: report.Client{
		IdleSeconds:  seconds(l.now - c.lastSeen),
		Traffic:      c.traffic,
		TCP:          c.watch.counts,
		TCPWatched:   c.watch.on,
		CopyAir:      link.CopyAir,
		SendingAhead: link.SendingAhead,
	}}, true
}

// A Neighbour is a device that is connected, whether or not it has had traffic.
type Neighbour struct {
	MAC       [6]byte
	Addresses []netip.Addr
	LAN       string
}

// Clients lists, by address, the devices that have had traffic within the hour, and the neighbours.
func (p *Path) Clients(neighbours ...Neighbour) []report.Client {
	byID := map[string]*clientState{}
	join := func(part *clientState) {
		if c := byID[part.id.String()]; c != nil {
			c.join(part)
		} else {
			byID[part.id.String()] = new(*part)
		}
	}
	walk(p, &p.loop.table.clients, (*loop).clientState, join)
	for id, a := range p.accounts() {
		join(&clientState{id: id, addrs: a.addrs, Client: report.Client{IdleSeconds: seconds(time.Since(a.lastSeen))}})
	}
	for _, n := range neighbours {
		join(&clientState{id: identity{mac: n.MAC}, addrs: slices.Clone(n.Addresses), Client: report.Client{LAN: n.LAN, IdleSeconds: seconds(min(time.Since(p.Origin()), clientTimeout))}})
	}
	p.eachFlow(func(f *flowState) {
		if c := byID[f.Device]; c != nil {
			c.add(f)
		}
	})
	var opts Options
	var paused pauses
	var now engine.Time
	p.do(func(l *loop) {
		opts, paused, now = l.opts, pauses{all: l.pauses.all, byOwner: maps.Clone(l.pauses.byOwner), withheld: maps.Clone(l.pauses.withheld)}, l.now
	})
	for id, c := range byID {
		c.describe(p, &opts)
		var left time.Duration
		c.Paused, left = remaining(paused.until(id), now)
		c.ID, c.PausedSeconds, c.Withheld = id, seconds(left), now < paused.withheld[id]
	}
	clients := make([]report.Client, 0, len(byID))
	for _, c := range slices.SortedFunc(maps.Values(byID), func(a, b *clientState) int {
		return cmp.Or(slices.CompareFunc(a.addrs, b.addrs, netip.Addr.Compare), cmp.Compare(a.ID, b.ID))
	}) {
		clients = append(clients, c.Client)
	}
	return clients
}

// join adds what another source knows of the device. Its link is judged by the busier.
func (c *clientState) join(part *clientState) {
	c.addrs, c.LAN, c.IdleSeconds = append(c.addrs, part.addrs...), cmp.Or(c.LAN, part.LAN), min(c.IdleSeconds, part.IdleSeconds)
	c.Add(&part.Traffic)
	c.TCP.Add(&part.TCP)
	c.CopyAir += part.CopyAir
	c.TCPWatched, c.SendingAhead = c.TCPWatched || part.TCPWatched, c.SendingAhead || part.SendingAhead
	if part.recent.Bytes > c.recent.Bytes {
		c.recent = part.recent
	}
}

func (c *clientState) add(f *flowState) {
	c.Flows++
	if f.Helped {
		c.FlowsHelped++
	}
	c.IdleSeconds = min(c.IdleSeconds, f.IdleSeconds)
	if f.LANRTTMs > 0 && (c.RTTMs == 0 || f.IdleSeconds < c.rttAge) {
		c.RTTMs, c.rttAge = f.LANRTTMs, f.IdleSeconds
	}
}

// describe lets the first address speak for the device: IPv4 if it has that, and link-local last.
func (c *clientState) describe(p *Path, opts *Options) {
	slices.SortFunc(c.addrs, func(a, b netip.Addr) int {
		if local := a.IsLinkLocalUnicast(); local != b.IsLinkLocalUnicast() {
			return map[bool]int{true: 1, false: -1}[local]
		}
		return a.Compare(b)
	})
	c.addrs, c.Addresses = slices.Compact(c.addrs), []string{}
	for _, addr := range c.addrs {
		c.Addresses = append(c.Addresses, addr.String())
		if lan, _ := p.loop.steering.View().Locate(addr); lan != nil {
			c.LAN = cmp.Or(c.LAN, lan.Name)
		}
	}
	first := netip.IPv4Unspecified() // a station that has just joined has no address
	if len(c.addrs) > 0 {
		first, c.Address = c.addrs[0], c.Addresses[0]
	}
	if !c.id.addr.IsValid() {
		c.MAC = c.id.String()
	}
	// An entry for a subnet may leave out only some of its addresses.
	settings := opts.settingsFor(first, c.id)
	for _, addr := range c.addrs {
		if settings.Exclude && !addr.IsLinkLocalUnicast() {
			settings = opts.settingsFor(addr, c.id)
		}
	}
	c.TCPOff = !settings.watchesTCP()
	if c.Profile, c.Excluded = string(settings.Engine.Profile), settings.Exclude; c.Excluded {
		c.Profile = "off"
	}
	c.Judgement = judge.Judge(&c.recent, judge.Mix{})
}
