package datapath

import (
	"net/netip"
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/netstack/steer"
)

// The kernel's counts are read every busyPoll while they change.
const busyPoll, idlePoll = 250 * time.Millisecond, time.Second

// passage is what went to one address between two readings, through the loop or not.
type passage struct {
	addr            netip.Addr
	id              identity
	lan             *steer.LAN
	bytes, segments uint64
	link            engine.Link
}

// SetStationRates names the source of each client's Wi-Fi rate, in bits a second or zero.
// It is asked only about clients that receive something, and never from the packet loop.
func (p *Path) SetStationRates(rate func(netip.Addr) float64) { p.stationRate.Store(&rate) }

// followCounts tells the loop of the traffic that it does not see, until it stops.
func (p *Path) followCounts() {
	before, wait := p.loop.steering.Counts(), busyPoll
	for {
		began := time.Now()
		select {
		case <-p.done:
			return
		case <-time.After(wait):
		}
		now, took := p.loop.steering.Counts(), time.Since(began)
		passages := p.passages(now, before, took)
		for chunk := range slices.Chunk(passages, snapshotChunk) {
			p.do(func(l *loop) {
				for i := range chunk {
					l.notePassage(&chunk[i], took)
				}
			})
		}
		if before, wait = now, idlePoll; len(passages) > 0 {
			wait = busyPoll
		}
	}
}

func (p *Path) passages(now, before map[netip.Addr]steer.Count, took time.Duration) (passages []passage) {
	view, rate, perLAN := p.loop.steering.View(), p.stationRate.Load(), map[*steer.LAN]uint64{}
	perDevice, rates := map[identity]uint64{}, map[identity]float64{}
	for addr, count := range now {
		passed := since(count, before[addr])
		down := passed.Down
		lan, _ := view.Locate(addr)
		if lan == nil || down.Total() == 0 {
			continue
		}
		news := passage{addr, identify(p.loop.steering, addr), lan, down.Total(), passed.Segments, engine.Link{Tunnel: lan.Tunnel}}
		if rate != nil && rates[news.id] == 0 { // the radio may not know all of a device's addresses
			rates[news.id] = (*rate)(addr)
		}
		passages, perLAN[lan] = append(passages, news), perLAN[lan]+news.bytes
		perDevice[news.id] += news.bytes
	}
	for i := range passages {
		news := &passages[i]
		news.link.Rate = rates[news.id]
		news.link.Others = 8 * float64(perLAN[news.lan]-min(perDevice[news.id], perLAN[news.lan])) / took.Seconds()
	}
	return passages
}

func (l *loop) notePassage(news *passage, took time.Duration) {
	c := l.table.byAddr[news.addr]
	if c == nil || c.id != news.id {
		settings := l.opts.settingsFor(news.addr, news.id)
		if news.segments == 0 || !settings.watchesTCP() || l.table.clients.len() >= l.opts.Limits.Clients {
			return
		}
		if c = l.clientAt(news.addr); c == nil {
			return
		}
	}
	if c.engine != nil || c.watch.on {
		c.engineClient().SetLink(news.link)
	}
	if news.segments == 0 || !c.settings.watchesTCP() {
		return
	}
	if c.known, c.lastSeen = true, l.now; l.survey != nil {
		l.survey.of(c)
		defer l.startWatch(c)
	}
	// Had the client shown a gap meanwhile, the kernel would have sent us a sample.
	if since := max(l.now-took, 1); !c.watch.on && max(c.watch.lastSeen, c.inKernelUntil, l.load.pausedUntil) < since {
		c.evidence().Quiet(l.now, news.segments)
	}
}
