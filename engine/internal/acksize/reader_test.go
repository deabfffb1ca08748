package acksize

import (
	"slices"
	"testing"
)

const floor = 30

type story struct {
	Reader
	prior Prior
}

// settled has seen ACKs with no gap, on a link where gaps are mostly ours.
func settled() *story {
	r := &story{prior: Prior{Spikes: &Spikes{}, Ours: 0.01, Foreign: 0.001, Packets: 2, Number: 1000}}
	r.read(slices.Repeat([]int{0}, 50)...)
	return r
}

// read takes sizes above the first floor, and returns how many gaps are expected to be open.
func (r *story) read(extra ...int) (open float64) {
	for _, bytes := range extra {
		r.Read(floor+bytes, &r.prior)
	}
	for slot := range r.Live.All() {
		chance, _ := r.Chances(slot)
		open += chance
	}
	return open
}

func TestSizesAreReadAsGaps(t *testing.T) {
	for name, c := range map[string]struct {
		sizes       []int
		least, most float64
	}{
		"a rise of two that lasts":         {[]int{2, 2}, 0.85, 1},
		"the same, with a wobble":          {[]int{2, 3, 2}, 0.85, 1},
		"two rises":                        {[]int{2, 2, 4, 4}, 1.5, 2},
		"a rise that does not last":        {[]int{2, 0, 0}, 0, 0.02},
		"a PING frame":                     {[]int{1, 0, 1, 1, 0}, 0, 0.02},
		"a flow-control frame":             {[]int{6, 0}, 0, 0.02},
		"datagrams with no ACK":            {[]int{-4, -5, 0, 0}, 0, 0.02},
		"a gap behind one with no ACK":     {[]int{-4, 2, 2}, 0.8, 1},
		"a queue that drops every so many": {[]int{2, 4, 6, 8, 10, 12, 14}, 0, 1.5},
	} {
		if got := settled().read(c.sizes...); got < c.least || got > c.most+1e-6 {
			t.Errorf("%s: %.2f gaps, want %v to %v", name, got, c.least, c.most)
		}
	}
}

// growing is about to see packet 64, with so many packets to an ACK.
func growing(packets int) *story {
	r := &story{prior: Prior{Spikes: &Spikes{}, Ours: 0.005 * float64(packets), Foreign: 0.005 * float64(packets), Packets: float64(packets)}}
	for ; r.prior.Number < 64; r.prior.Number += packets {
		r.read(0)
	}
	return r
}

func TestFieldsThatGrowAreNoGap(t *testing.T) {
	for name, c := range map[string]struct {
		packets int
		sizes   []int
	}{
		"one by one":          {2, []int{1, 1, 2, 2, 3, 3}},
		"two together":        {2, []int{2, 2, 2, 3, 3}},
		"all in a long batch": {16, []int{3, 3, 3}},
	} {
		r := growing(c.packets)
		if open := r.read(c.sizes...); open > 0.2 || r.Floor() != floor+3 {
			t.Errorf("%s: %.2f gaps on a floor of %d, want none on %d", name, open, r.Floor(), floor+3)
		}
	}
}

func TestAGapShowsAmongFieldsThatGrow(t *testing.T) {
	if open := growing(2).read(3, 3); open < 0.15 {
		t.Errorf("%.2f gaps in a rise of three within two packets, want enough for a search", open)
	}
}

// The range above a gap takes a second byte after 64 packets.
func TestALateFillTakesThreeBytesOff(t *testing.T) {
	r := settled()
	r.read(2, 2, 2, 2, 3, 3, 3, 3, 3, 3)
	r.prior.Fill[0] = 0.2
	r.read(0)
	if _, filled := r.Chances(0); filled < 0.95 || r.Floor() != floor {
		t.Errorf("filled with chance %.2f, on a floor of %d", filled, r.Floor())
	}
}

func TestAFallIsAFillOnlyIfACopyWasDue(t *testing.T) {
	for due, wantFilled := range map[float64]bool{0: false, 0.5: true} {
		r := settled()
		r.read(2, 2, 2)
		r.prior.Fill[0] = due
		r.read(0, 0)
		if _, filled := r.Chances(0); filled > 0.9 != wantFilled {
			t.Errorf("copy due with chance %v: filled with chance %.2f", due, filled)
		}
	}
}

func TestASilenceAfterACopySpeaksForAForeignGap(t *testing.T) {
	r := settled()
	before := r.read(2, 2)
	r.Silence(&[Slots]float64{0.9})
	if after := r.read(); after > before-0.2 {
		t.Errorf("ours with chance %.2f, and %.2f after the silence", before, after)
	}
}

func TestAGapThatIsGivenUpJoinsTheFloor(t *testing.T) {
	r := settled()
	r.read(2, 2)
	r.Close(0)
	if open := r.read(2, 2); open > 0.01 || r.Floor() != floor+2 {
		t.Errorf("%.2f gaps on a floor of %d", open, r.Floor())
	}
}

func TestARiseNearPacket16384IsDoubted(t *testing.T) {
	r := settled()
	r.prior.Number = 16_300
	if late, usual := r.read(2, 2), settled().read(2, 2); late > usual*3/4 {
		t.Errorf("%.2f gaps, and %.2f elsewhere", late, usual)
	}
}

func TestAFloorThatHasChangedIsLearntAnew(t *testing.T) {
	for _, change := range []int{-4, 12} {
		opening := Opening{floor - int16(change), floor - int16(change)}
		r := &story{prior: Prior{Spikes: &Spikes{}, Ours: 0.01, Foreign: 0.001, Packets: 2, Number: 10, Opening: &opening}}
		if open := r.read(0, 0, 0, 0, 0, 0); open != 0 || r.Floor() != floor {
			t.Errorf("after a change of %d: floor %d, and %.2f gaps", change, r.Floor(), open)
		}
	}
}

// unproven is on a link that has yet to show a loss of its own.
func unproven(r *story) *story {
	r.prior.Ours, r.prior.Foreign = 0.003, 0.01
	return r
}

func TestAFillMayLengthenTheDelayField(t *testing.T) {
	r := unproven(settled())
	for range 10 {
		r.read(0, 0, 0, 0, 0, 0, -1, -1, -1, -1, -1, -1) // a range comes and goes at 64 packets
	}
	r.read(0, 0, 0, 0, 0, 0)
	slot := slices.Collect(r.Read(floor+2, &r.prior).All())[0]
	r.read(2, 2)
	r.prior.Fill[slot] = 0.5
	r.read(1)
	if _, filled := r.Chances(slot); filled < 0.5 {
		t.Errorf("filled with chance %.2f", filled)
	}
}

// Were they taken for an old range, each fill could be that range being dropped.
func TestFieldsThatGrowUnderAGapAreNoOldRange(t *testing.T) {
	r := unproven(&story{prior: Prior{Spikes: &Spikes{}}})
	r.prior.Packets = 10
	for _, extra := range []int{0, 0, 0, 0, 0, 2, 2, 5, 5, 5, 5} {
		r.read(extra)
		r.prior.Number += 10
	}
	for slot := range r.Live.All() {
		r.Close(slot)
	}
	if r.read(3, 3, 3, 3); r.Floor() != floor+3 || r.HasOldRange() {
		t.Errorf("floor %d, and %.1f at its lowest; want %d", r.Floor(), r.lowest, floor+3)
	}
}
