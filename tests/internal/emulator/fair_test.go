package emulator

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/netstack/packet"
)

// flood sends 10% more than the link's 10 Mbit/s, and returns the truth.
func (l testLink) flood(length time.Duration, after func(time.Duration)) []Record {
	for n := 0; time.Duration(n)*ms*10/11 < length; n++ {
		l.carry(time.Duration(n)*ms*10/11, Down, 0, datagram(n))
	}
	after(length)
	l.serve(time.Hour, Down)
	return l.truth.records
}

func TestAPingOvertakesQueuedDataOnlyInAFairQueue(t *testing.T) {
	host := netip.MustParseAddr("192.168.77.10")
	ping := packet.AppendEcho([]byte{12: 0x08, 13: 0}, packet.Echo{Src: host.Prev(), Dst: host})
	for target, overtakes := range map[time.Duration]bool{0: false, 20 * ms: true} {
		link := newTestLink(Link{Rate: 10e6, CoDel: target}, 1)
		records := link.flood(150*ms, func(now time.Duration) { link.carry(now, Down, 0, ping) })
		wait := records[slices.IndexFunc(records, func(r Record) bool { return r.Protocol == ICMP })].Wait
		if overtakes && wait > 2*ms || !overtakes && wait < 14*ms {
			t.Errorf("target %v: the ping waited %v beside a queue of 15 ms", target, wait)
		}
	}
}

func TestCoDelDropsAfterAnIntervalAboveTargetAndThenFaster(t *testing.T) {
	var drops []time.Duration
	for _, r := range newTestLink(Link{Rate: 10e6, Queue: 1e6, CoDel: 5 * ms}, 1).flood(time.Second, func(time.Duration) {}) {
		if r.Fate == QueueDrop {
			drops = append(drops, r.Sent)
		}
	}
	// The wait reaches 5 ms after 55, and the first to be dropped has waited 14.
	for i, want := range []time.Duration{141 * ms, 233 * ms, 298 * ms} {
		if len(drops) <= i || (drops[i]-want).Abs() > 3*ms {
			t.Fatalf("dropped what was sent at %v, want number %d at %v", drops, i, want)
		}
	}
}
