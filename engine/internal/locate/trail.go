package locate

import (
	"sort"
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
	"github.com/pemi-router/pemi-router/engine/internal/ring"
)

const (
	// maxCopies is how often a packet may be copied: a copy can be lost too.
	maxCopies = 2
	// copyLoss is the chance of that. Losses come in runs, so it is well above a link's mean.
	copyLoss = 0.035
	// pendingLanding bounds the chance that a copy has landed while the probe
	// behind it has not, so that a stall cannot pass for a copy in vain.
	pendingLanding = 0.4
)

type packet struct {
	stamp
	size          uint16
	copies        uint8
	kept, twinned bool
}

type sentCopy struct {
	stamp
	id event.PacketID
	// needed is the chance that it arrives and is the first to, if the packet was lost.
	// landed is the chance that its ACK would have come by now.
	needed, landed float32
}

// Trail is one flow's recent packets and copies.
type Trail struct {
	link    *Link
	packets ring.Ring[packet]
	copies  ring.Ring[sentCopy]
	// covered is the first packet that no ACK can have covered yet.
	covered uint64
	// cadence is the packets to an ACK, on average.
	cadence float64
	silence silence
	// edge is the first packet after a pause, until an ACK comes.
	edge    uint64
	hasEdge bool
	lastAck event.Time
}

// NewTrail returns a trail that numbers its packets from first on.
func NewTrail(link *Link, first event.PacketID) Trail {
	return Trail{link: link, packets: ring.Ring[packet]{First: uint64(first), Next: uint64(first)}}
}

// Add numbers a packet. The pause before it is zero if that is not known, and usual is
// the time between ACKs while packets flow.
func (t *Trail) Add(now event.Time, size int, kept bool, pause, usual time.Duration) event.PacketID {
	id := t.packets.Push(packet{stamp: t.link.send(now, size), size: uint16(min(size, 1<<16-1)), kept: kept})
	if pause > t.link.smoothed && t.isIdle(now, pause, usual) {
		t.edge, t.hasEdge = id, true
	}
	return event.PacketID(id)
}

// isIdle reports that no ACK is still due after a pause: it was long, or the
// ACKs came and stopped. Without pings, the second case lets too long a lag be corrected.
func (t *Trail) isIdle(now event.Time, pause, usual time.Duration) bool {
	lag, silence := t.link.Lag(), now-t.lastAck
	return pause > 2*lag || t.link.rtt == 0 && pause > lag/2 && silence < pause && silence > max(lag/4, usual)
}

// Trim forgets the packets that left before a time, and all but so many.
func (t *Trail) Trim(before event.Time, most int) {
	for t.packets.Len() > most || t.packets.Len() > 0 && t.packets.Oldest().at < before {
		t.packets.First++
	}
	for t.copies.Len() > 0 && (t.copies.Len() > most || t.copies.Oldest().id < t.Oldest()) {
		t.copies.First++
	}
}

// Free forgets everything, and gives its memory back.
func (t *Trail) Free() {
	t.packets.Free()
	t.copies.Free()
}

// Oldest is the first packet that is remembered, and Len their number.
func (t *Trail) Oldest() event.PacketID { return event.PacketID(t.packets.First) }
func (t *Trail) Len() int               { return t.packets.Len() }

// Size is a packet's bytes, or zero if it cannot be copied.
func (t *Trail) Size(id event.PacketID) int {
	if !t.packets.Has(uint64(id)) || need(t.packets.At(uint64(id))) == 0 {
		return 0
	}
	return int(t.packets.At(uint64(id)).size)
}

// need is the chance that a lost packet needs one more copy, if it can have one.
func need(p *packet) float32 {
	if !p.kept {
		return 0
	}
	return [maxCopies + 1]float32{1, copyLoss, 0}[p.copies]
}

// Retransmit records a copy that leaves now.
func (t *Trail) Retransmit(now event.Time, id event.PacketID) {
	p := t.packets.At(uint64(id))
	t.copies.Push(sentCopy{stamp: t.link.send(now, int(p.size)), id: id, needed: need(p) * (1 - copyLoss)})
	p.copies++
}

// Twin records that a packet is sent twice in any case.
func (t *Trail) Twin(id event.PacketID) { t.packets.At(uint64(id)).twinned = true }

// Twinned reports a packet that was.
func (t *Trail) Twinned(id event.PacketID) bool {
	return t.packets.Has(uint64(id)) && t.packets.At(uint64(id)).twinned
}

// Duplicate records a copy that is not meant to draw an ACK.
func (t *Trail) Duplicate(now event.Time, id event.PacketID) { t.link.stamp(now, t.Size(id)) }

func (t *Trail) leaves(n uint64) event.Time { return t.link.leaves(t.packets.At(n).stamp) }

// sentBy returns the first packet that left the queue after a time.
func (t *Trail) sentBy(at event.Time) uint64 {
	return t.packets.First + uint64(sort.Search(t.packets.Len(), func(i int) bool { return t.leaves(t.packets.First+uint64(i)) > at }))
}

// Ack takes an ACK, and returns about how many packets it is the first to cover.
func (t *Trail) Ack(now event.Time, ackRatio float64) int {
	t.link.ack(now)
	// A receiver answers the first packet or the second (RFC 9000, Section 13.2.2), unless
	// it is sparing. Timing the first makes a sample too long, but never too short.
	if t.hasEdge && t.packets.Has(t.edge+1) && t.packets.Has(t.edge) && ackRatio > 0.25 {
		first := t.packets.At(t.edge).at
		t.link.Sample(now-first, t.packets.At(t.edge+1).at-first)
	}
	t.hasEdge, t.lastAck = false, now
	centre, _ := t.link.receiver.estimate()
	from := max(t.covered, t.packets.First)
	for t.covered = from; t.covered < t.packets.Next && t.leaves(t.covered)+t.link.smoothed+centre <= now; {
		t.covered++
	}
	return int(t.covered - from)
}

// Uncovered is the packets that no ACK can have covered yet.
func (t *Trail) Uncovered() int { return int(t.packets.Next - max(t.covered, t.packets.First)) }

// Overdue is how many of those should have been by now.
func (t *Trail) Overdue(now event.Time) int {
	return int(int64(t.sentBy(now-t.link.emptyLag()) - max(t.covered, t.packets.First)))
}

// Land brings up to date how likely each copy is to have been answered.
func (t *Trail) Land(now event.Time) {
	k := t.link.kernel()
	for n := t.copies.First; n < t.copies.Next; n++ {
		if c := t.copies.At(n); c.landed < 0.998 {
			due, pending := t.link.due(c.stamp)
			_, landed := k.at(now - due)
			if pending {
				landed = min(landed, pendingLanding)
			}
			if now-c.at > t.link.Least()/2 {
				c.landed = float32(landed)
			}
		}
	}
}
