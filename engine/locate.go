package engine

import (
	"cmp"
	"math"
	"slices"
	"time"
)

// maxCandidates bounds the packets weighed for one hole.
const maxCandidates = 96

// candidate is a packet that may be the one missing from a hole.
type candidate struct {
	id     PacketID
	chance float64
}

// A lag has heavy tails: hosts and radios now and then take far longer than
// usual. These are Student's t with two degrees of freedom.
func (l lag) density(d time.Duration) float64 {
	x := float64(d-l.centre) / float64(l.spread)
	if x > 0 {
		x /= 2 // late is likelier than early
	}
	y := 2 + x*x
	return 1 / (y * math.Sqrt(y))
}

// trigger returns the packet that most likely drew the reply seen at t.
func (f *Flow) trigger(t Time, l lag) uint64 {
	sent := t - l.centre
	low, high := f.packets.first, f.packets.next-1
	for low < high {
		if middle := high - (high-low)/2; f.packets.at(middle).at <= sent {
			low = middle
		} else {
			high = middle - 1
		}
	}
	if f.packets.has(low+1) && l.density(t-f.packets.at(low+1).at) > l.density(t-f.packets.at(low).at) {
		return low + 1
	}
	return low
}

// span returns the packets that drew the last reply without the hole and the
// first with it. If sharp, the lag is steady enough to name them exactly.
func (f *Flow) span(h *hole, l lag) (before, after uint64, sharp bool) {
	before, after = f.trigger(h.lastClean, l), f.trigger(h.shown, l)
	return before, after, f.standsOut(before, h.lastClean, l) && f.standsOut(after, h.shown, l)
}

func (f *Flow) standsOut(n uint64, reply Time, l lag) bool {
	const odds = 20
	best := l.density(reply - f.packets.at(n).at)
	for _, other := range [...]uint64{n - 1, n + 1} {
		if f.packets.has(other) && odds*l.density(reply-f.packets.at(other).at) > best {
			return false
		}
	}
	return odds*best > l.density(l.centre)
}

// locate ranks the packets that may be missing from h, likeliest first. Most
// receivers answer the first packet after a hole at once, so the likeliest is
// the one before that. But the loss may be a run, or the first reply may have
// been lost or put off, so all since the last clean reply have some chance.
func (f *Flow) locate(h *hole, l lag) []candidate {
	const spanShare = 0.15
	before, after, _ := f.span(h, l)
	last := min(f.trigger(h.shown+4*l.spread, l)+2, f.packets.next-1)
	first := max(f.trigger(h.lastClean-12*l.spread, l), f.packets.first+2) - 2
	first = max(first, max(last, maxCandidates)-maxCandidates)

	list, total := f.client.suspect[:0], 0.0
	for n := first; n < last; n++ {
		next := f.packets.at(n + 1).at
		if next >= h.shown {
			break
		}
		c := candidate{PacketID(n), l.density(h.shown - next)}
		list, total = append(list, c), total+c.chance
	}
	for i := range list {
		c := &list[i]
		c.chance *= (1 - spanShare) / total
		if n := uint64(c.id); n > before && n < after {
			// Nearer the hole's end is likelier, so a run is filled backwards.
			c.chance += spanShare / float64(after-before-1) * (1 + 0.5/float64(after-n))
		}
	}
	slices.SortFunc(list, func(a, b candidate) int {
		return cmp.Or(cmp.Compare(b.chance, a.chance), cmp.Compare(b.id, a.id))
	})
	f.client.suspect = list
	return list
}
