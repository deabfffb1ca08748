package engine

import (
	"math"
	"time"
)

// maxCandidates bounds the packets weighed for one hole.
const maxCandidates = 96

// runChance is the doubt about each packet in a silence too long for one loss.
const runChance = 0.5

// A lag has heavy tails: hosts and radios now and then take far longer than
// usual. These are Student's t with two degrees of freedom.
func (l lag) density(d time.Duration) float64 {
	x := float64(d-l.centre) / float64(l.early)
	if x > 0 {
		x = float64(d-l.centre) / float64(l.late)
	}
	y := 2 + x*x
	return 1 / (y * math.Sqrt(y))
}

// lastSentBy returns the last packet that left by t, or else the oldest.
func (f *Flow) lastSentBy(t Time) uint64 {
	low, high := f.packets.first, f.packets.next-1
	for low < high {
		if middle := high - (high-low)/2; f.packets.at(middle).at <= t {
			low = middle
		} else {
			high = middle - 1
		}
	}
	return low
}

// trigger returns the packet that most likely drew the reply seen at t.
func (f *Flow) trigger(t Time, l lag) uint64 {
	low := f.lastSentBy(t - l.centre)
	if f.packets.has(low+1) && l.density(t-f.packets.at(low+1).at) > l.density(t-f.packets.at(low).at) {
		return low + 1
	}
	return low
}

// prompted reports that a packet or a copy left one lag before this reply. If
// none did, a timer sent it, and its larger delay field explains a byte.
func (f *Flow) prompted(now Time, l lag) bool {
	near := func(sent Time) bool { return now-sent < 2*l.latest() }
	return near(f.packets.at(f.trigger(now, l)).at) || near(f.lastCopy)
}

// nextReplyDue is when the reply after the one seen at t is overdue: once the
// next two packets, as far as there are any, could have been answered.
func (f *Flow) nextReplyDue(t Time, l lag) Time {
	if f.packets.len() == 0 {
		return t
	}
	next := min(f.trigger(t, l)+2, f.packets.next-1)
	return f.packets.at(next).at + l.latest()
}

// stalled reports that the receiver owes more than one reply.
func (f *Flow) stalled(now Time, l lag) bool {
	return f.packets.len() > 0 &&
		int(f.trigger(now-l.latest()+l.centre, l))-int(f.trigger(f.lastReply, l)) > f.cadence.usual()+1
}

// locate spreads doubt over the packets that may be missing from a hole that
// reply shows and previous did not. Most receivers answer the first packet after
// a hole at once, so the likeliest is the one before that. But the loss may be a
// run, or that answer lost or put off, so all between the two have some chance.
func (f *Flow) locate(previous, reply Time, l lag, weight float64) {
	const spanShare = 0.15
	before, after := f.trigger(previous, l), f.trigger(reply, l)
	// Jitter alone can stretch the silence by a few packets.
	jitter := int(after - f.trigger(reply-2*l.late, l))
	run := int(after-before) - f.cadence.usual() - jitter
	f.holes.search.run = f.holes.search.run || run > 2*stormHoles
	last := min(f.trigger(reply+4*l.early, l)+2, f.packets.next-1)
	for last > f.packets.first && f.packets.at(last).at >= reply {
		last--
	}
	first := max(f.trigger(previous-8*l.late, l), f.packets.first+2) - 2
	first = max(first, max(last, maxCandidates)-maxCandidates)

	var total float64
	for n := first; n < last; n++ {
		total += l.density(reply - f.packets.at(n+1).at)
	}
	for n := first; n < last; n++ {
		chance := (1 - spanShare) * l.density(reply-f.packets.at(n+1).at) / total
		if n <= before && before-n < 3 {
			chance += 0.02 / float64(1+before-n) // the last clean reply may have been late
		}
		if n > before && n < after {
			// Nearer the hole's end is likelier, so a run is filled backwards.
			chance += spanShare / float64(after-before-1) * (1 + 0.5/float64(after-n))
			if run > 1 && int(after-n) <= run+1 {
				chance += runChance
			}
		}
		f.holes.search.add(PacketID(n), weight*chance)
	}
}
