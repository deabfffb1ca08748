package datapath

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/pemi-router/pemi-router/engine"
)

// No sender gets this far without answers, so they must be passing us by.
const (
	oneWayBytes, oneWayTime = 256 << 10, time.Second
	oneWayDatagrams         = 16
)

// oneWay is the latest client of which only one direction was seen.
type oneWay struct {
	client netip.Addr
	seen   engine.Side
}

func (o oneWay) String() string {
	if o.seen == engine.LAN {
		return fmt.Sprintf("it sees what %s sends, but not what it receives", o.client)
	}
	return fmt.Sprintf("it sees what %s receives, but not what it sends", o.client)
}

// sawOneWay takes the arrival.
func (l *loop) sawOneWay(f *flow) {
	l.counters.lastOneWay = oneWay{f.addr(engine.LAN), l.arrival.from}
	l.count(unanswered, l.arrival.segments)
}

// pastHandshake reports a QUIC end that has finished its handshake with one that we never heard.
func (f *flow) pastHandshake(p engine.Packet) bool {
	up, down := f.traffic.PacketsUp, f.traffic.PacketsDown
	return p.Kind == engine.Short && min(up, down) == 0 && max(up, down) >= oneWayDatagrams
}
