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
}

type volume struct{ bytes, datagrams int }

// data is the paper's V: the bytes beyond the header that every datagram has.
func (d *direction) data(s event.Side) int {
	return d.current[s].bytes - d.current[s].datagrams*d.smallest
}

func (d *direction) count(now event.Time, p event.Packet, period time.Duration, ratio float64) {
	if now-d.began >= period {
		d.decide(ratio)
		d.began = now
	}
	if d.smallest == 0 || p.Size < d.smallest {
		d.smallest = p.Size
	}
	d.current[p.From].bytes += p.Size
	d.current[p.From].datagrams++
}

func (d *direction) decide(ratio float64) {
	d.previous = [2]int{d.data(event.LAN), d.data(event.WAN)}
	d.current = [2]volume{}
	d.balanced = min(d.previous[event.LAN], d.previous[event.WAN]) > 4*FullPacket
	for _, s := range [...]event.Side{event.LAN, event.WAN} {
		if float64(d.previous[s]) > ratio*float64(d.previous[s.Other()]) {
			d.sender, d.decided, d.balanced = s, true, false
		}
	}
}

// favourDownload turns to the LAN as receiver without waiting for the period's
// end, because the first packets of a response matter most.
func (d *direction) favourDownload(ratio float64) {
	if d.sender == event.LAN && float64(d.data(event.WAN)) > ratio*float64(d.data(event.LAN)+d.previous[event.LAN]) {
		d.sender = event.WAN
	}
}
