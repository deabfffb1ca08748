package path

import (
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
)

// direction finds the end that sends most of the data, by comparing the two
// volumes once each end-to-end round trip (the paper, Section 4.1).
type direction struct {
	sender  event.Side
	decided bool
	// balanced says that both ends sent data in the last period.
	balanced bool
	began    event.Time
	smallest int
	current  [2]volume
	previous [2]int
	// asked is what the LAN has sent beyond what it got. Up to fewPackets that is a request.
	asked int
}

// fewPackets, in bytes, is more than a request or a round trip's ACKs come to.
const fewPackets = 4 * FullPacket

type volume struct{ bytes, datagrams int }

// data is the paper's V: the bytes beyond the header that every datagram has.
func (d *direction) data(s event.Side) int {
	return d.current[s].bytes - d.current[s].datagrams*d.smallest
}

func (d *direction) count(now event.Time, p event.Packet, period time.Duration, ratio float64, favour bool) {
	if now-d.began >= period {
		d.decide(ratio, favour && d.asked < fewPackets)
		d.began = now
	}
	if d.smallest == 0 || p.Size < d.smallest {
		d.smallest = p.Size
	}
	d.current[p.From].bytes += p.Size
	d.current[p.From].datagrams++
	if favour {
		d.favourDownload(p, ratio)
	}
}

func (d *direction) decide(ratio float64, request bool) {
	d.previous = [2]int{d.data(event.LAN), d.data(event.WAN)}
	d.current = [2]volume{}
	d.balanced = min(d.previous[event.LAN], d.previous[event.WAN]) > fewPackets
	for _, s := range [...]event.Side{event.LAN, event.WAN} {
		if float64(d.previous[s]) > ratio*float64(d.previous[s.Other()]) && (s == event.WAN || !request) {
			d.sender, d.decided, d.balanced = s, true, false
		}
	}
}

// favourDownload turns to the LAN as receiver without waiting for the period's
// end, because the first packets of a response matter most. A request
// does not turn it back.
func (d *direction) favourDownload(p event.Packet, ratio float64) {
	if data := p.Size - d.smallest; p.From == event.WAN {
		d.asked = max(d.asked-data, 0)
	} else {
		d.asked = min(d.asked+data, 2*fewPackets)
	}
	if d.sender == event.LAN && float64(d.data(event.WAN)) > ratio*float64(d.data(event.LAN)+d.previous[event.LAN]) {
		d.sender = event.WAN
	}
}
