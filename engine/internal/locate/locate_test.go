package locate

import (
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
)

const ms, us = time.Millisecond, time.Microsecond

// stream sends 100 packets, one a millisecond, with a probe behind every fourth.
func stream(rtt func(sent event.Time) time.Duration) *Trail {
	link := &Link{}
	trail := NewTrail(link, 0)
	for i := range event.Time(100) {
		trail.Add(i*ms, 1300, true, 0, 0)
		if i%4 == 3 {
			link.Probe(i * ms)
		}
	}
	for sent := 3 * ms; sent < 100*ms; sent += 4 * ms {
		link.Echo(sent+rtt(sent), sent)
	}
	return &trail
}

func shownAt(trail *Trail, previous, seen event.Time) *Gap {
	h := &Gap{}
	h.Begin(previous, Sighting{At: seen})
	h.Advance(seen, trail)
	return h
}

func TestAGapLiesBeforeThePacketThatDrewTheAck(t *testing.T) {
	trail := stream(func(event.Time) time.Duration { return 2 * ms })
	if id, chance := shownAt(trail, 50*ms+150*us, 52*ms+150*us).Best(trail); id != 49 || chance < 0.6 {
		t.Errorf("packet %d with chance %.2f, want 49 with 0.6", id, chance)
	}
}

func TestProbesPlaceAGapWhereTheClockWouldNot(t *testing.T) {
	trail := stream(func(sent event.Time) time.Duration {
		if sent < 40*ms {
			return 2 * ms
		}
		return max(62*ms+(sent-40*ms)/2-sent, 2*ms) // the link stalls, then catches up
	})
	if id, _ := shownAt(trail, 66*ms, 67*ms+500*us).Best(trail); id < 47 || id > 51 {
		t.Errorf("packet %d, want one between the probes behind 47 and 51; the clock says 64", id)
	}
}

func TestTheSearchMovesOnAndCopiesTwiceAtMost(t *testing.T) {
	trail := stream(func(event.Time) time.Duration { return 2 * ms })
	h, copies := shownAt(trail, 50*ms, 52*ms), map[event.PacketID]int{}
	for id, chance := h.Best(trail); chance > 0; id, chance = h.Best(trail) {
		if len(copies) < 2 && copies[id] > 0 {
			t.Errorf("packet %d again, before a neighbour", id)
		}
		trail.Retransmit(100*ms, id)
		copies[id]++
	}
	if copies[49] != maxCopies || trail.Size(49) != 0 {
		t.Errorf("copies %v", copies)
	}
}

func TestACopyIsNotInVainUntilItsFenceIsBack(t *testing.T) {
	trail := stream(func(event.Time) time.Duration { return 2 * ms })
	h := shownAt(trail, 97*ms, 99*ms)
	id, _ := h.Best(trail)
	trail.Retransmit(102*ms, id)
	trail.link.Probe(102 * ms)
	flying := func(now event.Time) float64 {
		trail.Land(now)
		h.Advance(now, trail)
		return h.Flying()
	}
	stalled := flying(150 * ms)
	trail.link.Echo(160*ms, 102*ms)
	if after := flying(175 * ms); stalled < 0.4 || after > 0.05 {
		t.Errorf("on its way with chance %.2f during a stall, and %.2f after the echo", stalled, after)
	}
}

func TestOnlyALastingQueueStands(t *testing.T) {
	for from, want := range map[event.Time]bool{20 * ms: true, 80 * ms: false} {
		link := stream(func(sent event.Time) time.Duration {
			if sent > from {
				return 20 * ms
			}
			return 2 * ms
		}).link
		if got := link.Queue(120 * ms); got > 0 != want {
			t.Errorf("long echoes from %v to 100ms: queue %v", from, got)
		}
	}
}

// An ACK to an older packet must not pass for the answer to a newer one.
func TestASteadyStreamDoesNotShortenTheLagOfAClientThatIgnoresPings(t *testing.T) {
	const spacing, lag = 1050 * time.Microsecond, 2250 * time.Microsecond
	var link Link
	link.Sample(1700*time.Microsecond, 0)
	trail := NewTrail(&link, 0)
	for now := time.Duration(0); now < time.Second; now += 50 * time.Microsecond {
		if now%spacing == 0 {
			trail.Add(now, 1300, true, spacing, 2*spacing)
		}
		if now > lag && (now-lag)%(2*spacing) == 0 {
			trail.Ack(now, 0.5)
		}
	}
	if got := link.RTT(); got < 1700*time.Microsecond {
		t.Errorf("a lag of %v was taken for %v", lag, got)
	}
}

// A sample that is too short makes the next one likelier, so none may count for much.
func TestScatteredSamplesDoNotMoveTheLag(t *testing.T) {
	var link Link
	for _, micros := range []time.Duration{3570, 2412, 2500, 476, 2470, 901, 215, 1724, 2352, 301, 581, 6900, 147} {
		link.Sample(micros*time.Microsecond, 0)
	}
	if got := link.RTT(); got < 2300*time.Microsecond || got > 2500*time.Microsecond {
		t.Errorf("lag %v, want about 2.4 ms", got)
	}
}

func TestSamplesThatAgreeNarrowTheSearch(t *testing.T) {
	const rtt = 2400 * time.Microsecond
	after := func(doubt time.Duration, samples ...time.Duration) time.Duration {
		var link Link
		for _, sample := range samples {
			link.Sample(sample, doubt)
		}
		return link.Doubt()
	}
	alone := after(0, rtt)
	if got := after(0, rtt, rtt, rtt); got > alone/2 {
		t.Errorf("a doubt of %v after three samples that agree, and %v after one", got, alone)
	}
	if got := after(0, rtt, 2*rtt, 3*rtt); got != alone {
		t.Errorf("a doubt of %v after three that scatter, want %v", got, alone)
	}
	if got := after(rtt/2, rtt, rtt, rtt); got != alone {
		t.Errorf("a doubt of %v after three that may all time the wrong packet, want %v", got, alone)
	}
}

func TestAReceiverThatOftenPausesIsSearchedFurtherBack(t *testing.T) {
	farBack := func(pause time.Duration) (chance float64) {
		trail := stream(func(event.Time) time.Duration { return 2 * ms })
		trail.link.probes.First = trail.link.probes.Next // no echo breaks the silences
		trail.Acked(0, 1)
		for range 10 {
			for at := 10 * ms; at < 90*ms; at += pause {
				trail.Silence(at, at+pause, int(pause/ms))
			}
		}
		h := shownAt(trail, 91*ms+150*us, 92*ms+150*us)
		for id := range event.PacketID(87) {
			chance += h.chance(id)
		}
		return chance
	}
	if prompt, pausing := farBack(ms), farBack(6*ms); prompt > 0.1 || pausing < 3*prompt {
		t.Errorf("the gap is over 2 ms further back with chance %.2f, and %.2f if acks are prompt", pausing, prompt)
	}
}
