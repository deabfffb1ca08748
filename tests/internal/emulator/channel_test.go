package emulator

import (
	"math"
	"slices"
	"testing"
	"time"
)

func newTestChannel(link Link) *segment {
	return newSegment(Segment{Hop: LAN, Link: link, Downstream: make([]Port, len(link.Stations))}, 1, newTruth())
}

func TestAnIdleChannelDeliversItsBacklogAtOnce(t *testing.T) {
	s := newTestChannel(Link{RTT: 2 * ms, Stations: []Station{{Rate: 100e6}}, Aggregation: Aggregation{MaxWait: 3 * ms}})
	for n := range 10 {
		s.carry(0, Down, 0, datagram(n))
	}
	s.serve(time.Second, Down)
	first := s.truth.records[0]
	if want := first.Wait + 10*first.Air + ms; first.Arrived != want || first.Air != 110*time.Microsecond || first.Wait > 3*ms {
		t.Errorf("%+v, want 110 µs of air, and to arrive at %v", first, want)
	}
	if len(s.truth.records) != 10 || slices.ContainsFunc(s.truth.records, func(r Record) bool { return r.Arrived != first.Arrived }) {
		t.Errorf("not one batch of ten: %+v", s.truth.records)
	}
}

func TestBusySendersGetEqualAirAtTheirOwnRates(t *testing.T) {
	s := newTestChannel(Link{Loss: 0.1, CleanUp: true, Stations: []Station{{Rate: 20e6}, {Rate: 100e6, Clean: true}}})
	for n := range 10000 {
		now := time.Duration(n) * ms / 10
		s.carry(now, Down, 0, datagram(3*n))
		s.carry(now, Up, 0, datagram(3*n+1))
		s.carry(now, Down, 1, datagram(3*n+2))
		s.flights = [2][]flight{}
	}
	var air [3]time.Duration
	var sent, lost [3]float64
	for _, r := range s.truth.records {
		if sender := 2*r.Client + int(r.Direction); r.Fate != QueueDrop {
			air[sender] += r.Air
			if sent[sender]++; r.Fate == Lost {
				lost[sender]++
			}
		}
	}
	for sender, held := range air {
		if math.Abs(held.Seconds()-1.0/3) > 0.02 {
			t.Errorf("sender %d held the air for %v of a second, want a third", sender, held)
		}
	}
	if math.Abs(sent[2]/sent[0]-5) > 0.2 || lost[0] < sent[0]/20 || lost[1]+lost[2] > 0 {
		t.Errorf("sent %v and lost %v; want five times as many to the fast station, and losses only to the slow one", sent, lost)
	}
}
