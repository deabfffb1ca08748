// Package judge answers "will it help me?" for one client, from the counts of
// what passed. Every command and the dashboard use this one judgement.
//
// A [Log] gathers [Evidence] from the engine's findings and from pings, and
// [Judge] weighs it: how much does the last hop lose, and does that hold the
// senders back? Like the engine, the package has no clock.
package judge

import (
	"math"
	"time"
)

// Evidence is what passed in some span of time. Spans can be added and subtracted.
type Evidence struct {
	// Packets and Bytes are of downloads.
	Packets, Bytes           float64
	UploadBytes, TwoWayBytes float64

	// Read counts the packets whose replies were searched for holes. Of the holes,
	// Repairs were filled and Exposed were not; Skips is how many a sender may have
	// made on purpose.
	Read, Repairs, Exposed, Skips float64
	// Copies counts those for Read packets.
	Copies float64

	// TCPBytes is a part of Bytes. Of TCP's Segments, the last hop lost LostSegments, and a
	// queue on it DroppedSegments. Quiet counts those that the kernel forwarded with no gap.
	TCPBytes, Segments, LostSegments, DroppedSegments, Quiet float64

	// Pings counts those that were lost or answered without meeting a full queue.
	Pings, LostPings float64
	// Echoes counts all answers, and QueuedEchoes those from a standing queue.
	Echoes, QueuedEchoes float64

	// A bulk flow is one whose sender has more to send. Rounds counts their round trips,
	// and Untimed their packets while the length of one was a guess.
	BulkPackets, Rounds, Untimed float64
	// swiftRounds is Rounds had each been its flow's shortest, with no queue on the way.
	swiftRounds float64
	// Slowing and Ignoring count the bulk packets by their sender's response to loss.
	Slowing, Ignoring float64

	// tcpPackets is a part of Packets.
	tcpPackets float64
	rates      rates
	// span is set by [Log.Recent].
	span time.Duration
}

func (e *Evidence) counts() [25]*float64 {
	return [...]*float64{
		&e.Packets, &e.Bytes, &e.UploadBytes, &e.TwoWayBytes, &e.Read, &e.Repairs, &e.Exposed, &e.Skips, &e.Copies,
		&e.Pings, &e.LostPings, &e.Echoes, &e.QueuedEchoes, &e.BulkPackets, &e.Rounds, &e.Untimed, &e.Slowing, &e.Ignoring,
		&e.TCPBytes, &e.Segments, &e.LostSegments, &e.DroppedSegments, &e.Quiet, &e.tcpPackets, &e.swiftRounds,
	}
}

// Add adds other's counts.
func (e *Evidence) Add(other *Evidence) { e.combine(other, 1) }

// Since is what has been added after earlier, which is an older copy of e.
func (e *Evidence) Since(earlier *Evidence) Evidence {
	span := *e
	span.combine(earlier, -1)
	return span
}

func (e *Evidence) combine(other *Evidence, sign int) {
	theirs := other.counts()
	for i, count := range e.counts() {
		*count = max(*count+float64(sign)**theirs[i], 0)
	}
	for i, count := range other.rates {
		e.rates[i] += uint16(sign) * count
	}
}

const (
	// The rates' classes run from leastRate, in bytes a second, to a gigabit.
	leastRate, classesPerOctave, octaves = 32e3, 16, 12
	// leastSlots is the fewest that show a spread of rates.
	leastSlots = 10
)

// rates counts a client's slots of bulk traffic by their rate. The counts wrap
// around, which subtraction undoes for spans of up to [MaxSpan].
type rates [classesPerOctave * octaves]uint16

func (r *rates) add(bytesPerSecond float64) {
	r[min(int(classesPerOctave*math.Log2(max(bytesPerSecond/leastRate, 1))), len(r)-1)]++
}

// spread returns the median rate and the peak, which leaves out a few flukes.
func (r *rates) spread() (median, peak float64, ok bool) {
	var slots int
	for _, count := range r {
		slots += int(count)
	}
	ranked := func(rank int) float64 {
		class := len(r) - 1
		for ; class > 0 && int(r[class]) < rank; class-- {
			rank -= int(r[class])
		}
		return leastRate * math.Exp2((float64(class)+0.5)/classesPerOctave)
	}
	return ranked((slots + 1) / 2), ranked(2 + slots/200), slots >= leastSlots
}
