package locate

import (
	"math"
	"math/bits"
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
)

// A run of losses comes with a silence. Either nothing got through, or a radio gave
// up a frame and its receiver held back what followed. The run is at the start.

const (
	// runShare is the share of gaps that are taken to come so.
	runShare = 0.5
	// frameRun is about the most packets that a radio gives up at once: an A-MSDU, and some doubt.
	frameRun = 14
	// The link's own silences outweigh the kernel's pauses after priorPackets, and are
	// remembered for silenceMemory.
	priorPackets, silenceMemory = 200, 1 << 14
	// lateAck is beyond the wake-up of an idle host.
	lateAck = 2 * time.Millisecond
)

// silences counts packets by how late their ACK was, in doubling steps from a millisecond.
type silences [8]float32

func step(late time.Duration) int {
	return min(bits.Len64(uint64(max(late, 0)/time.Millisecond)), len(silences{})-1)
}

// since sums the packets from a step on.
func (s *silences) since(step int) (packets float64) {
	for _, n := range s[step:] {
		packets += float64(n)
	}
	return packets
}

// silence is the time before an ACK.
type silence struct {
	// began is the last ACK or echo, and late how long the ACK was overdue.
	began event.Time
	late  time.Duration
	// run is the chance that a gap which it shows is a run, and outage says that a probe was lost too.
	run    float64
	outage bool
}

func (s *silence) isRun() bool { return s.run > 0.5 }

// Sighting is an ACK, with the silence before it.
type Sighting struct {
	At      event.Time
	silence silence
}

// Acked follows [Trail.Ack] and [Trail.Silence] for a datagram with an ACK frame in it.
func (t *Trail) Acked(now event.Time, ackRatio float64) Sighting {
	t.cadence = 1 / min(max(ackRatio, 0.01), 1)
	return Sighting{now, t.silence}
}

// Silence takes the time between two ACKs that so many packets are apart. It returns
// the chance that a gap which the second one shows is a run that began it.
func (t *Trail) Silence(from, to event.Time, packets int) float64 {
	t.silence = silence{began: from}
	s, seen := &t.silence, &t.link.silences
	if cadence := t.cadence; float64(packets) > cadence && cadence != 0 {
		s.began, s.outage = t.link.lastHeard(from, to)
		if owed := t.sentBy(s.began-t.link.emptyRTT()) + uint64(math.Ceil(cadence)) - 1; t.packets.Has(owed) {
			s.late = to - t.leaves(owed) - t.link.emptyRTT()
		}
	}
	all := seen.since(0)
	t.link.lateShare = seen.since(step(lateAck+2*t.link.jitter)) / (all + priorPackets)
	if step(s.late) > 0 && s.late > t.link.emptyLag()-t.link.emptyRTT() {
		_, answered := t.link.kernel().at(s.late + t.link.emptyRTT() - t.link.smoothed)
		coincidence := (seen.since(step(s.late)) + priorPackets*min((1-answered)*float64(packets), 1)) / (all + priorPackets)
		s.run = max(runShare-coincidence, 0) / (runShare + coincidence)
	}
	if seen[step(s.late)] += float32(packets); all > silenceMemory {
		for i := range seen {
			seen[i] /= 2
		}
	}
	return s.run
}

// lastHeard is when an echo last broke the silence between two ACKs, and
// whether a probe was lost after that.
func (l *Link) lastHeard(from, to event.Time) (at event.Time, lost bool) {
	lag := l.emptyLag()
	for n := l.answered; n > l.probes.First && l.probes.At(n-1).at+l.probes.At(n-1).wait > from-lag; n-- {
		m := l.probes.At(n - 1)
		if lost = lost || m.lost; !m.lost && m.at+m.rtt < to-lag {
			return max(from, m.at+m.rtt), lost
		}
	}
	return from, lost
}

// weight is how likely a packet is to be part of the run, given how many before it may be.
func (s *silence) weight(before float32) float32 {
	if s.outage {
		return 1
	}
	x := before / frameRun
	return 1 / (1 + x*x*x*x)
}
