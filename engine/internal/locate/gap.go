package locate

import (
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
)

const (
	// maxCandidates bounds the packets weighed for one gap: 15 ms at 300 Mbit/s.
	maxCandidates = 384
	// reach is how long before the previous ACK a candidate may have been due.
	reach = 25 * time.Millisecond
	// The packet after a gap draws the ACK that shows it (RFC 9000, Section 13.2.1).
	// But if the receiver read a batch, any packet since the previous ACK may be
	// missing. With silentPackets since then, that is as likely.
	silentPackets = 24
	// earlyFill is the least chance for each ACK that a copy on its way has landed.
	earlyFill = 0.07
	// sureFill is the most, so that one silence never rules a gap out.
	sureFill = 0.9
)

// Gap is where a gap may be.
type Gap struct {
	// Seen is the ACK that first showed it, and previous when the one before that came.
	Seen     Sighting
	previous event.Time
	// chances says for each packet from first on how likely it was to be the one, before any copy.
	first   event.PacketID
	chances []float32
	// echoes is the probes that had been answered when they were worked out, if
	// one was yet to come that can change them.
	echoes      uint64
	provisional bool
	// missing is the chance that no copy has filled it, of which flying is owed
	// to copies that are on their way.
	missing, flying float64
}

// Begin starts afresh, and keeps the memory.
func (h *Gap) Begin(previous event.Time, seen Sighting) {
	*h = Gap{Seen: seen, previous: previous, chances: h.chances[:0]}
}

// Run is the chance that the gap is a run of losses, all of which must be copied.
func (h *Gap) Run() float64 { return h.Seen.silence.run }

// IsRun reports that this is more likely than not.
func (h *Gap) IsRun() bool { return h.Seen.silence.isRun() }

// weigh spreads the chance over the packets, by when the one after each was due.
func (h *Gap) weigh(t *Trail) {
	silence, lag := &h.Seen.silence, t.link.emptyLag()
	last := t.sentBy(h.Seen.At - t.link.Least()/4)
	if h.IsRun() {
		last = min(last, t.sentBy(silence.began-lag)+maxCandidates*3/4)
	}
	first := max(t.sentBy(h.previous-lag-reach), t.packets.First+1, max(last, maxCandidates)-maxCandidates) - 1
	count := max(int(int64(last-first))-1, 0)
	h.first, h.chances = event.PacketID(first), slices.Grow(h.chances[:0], count)[:count]
	h.echoes, h.provisional = t.link.answered, false
	var span, run [maxCandidates + 1]float32
	var prompts, spans, runs, unheard float32
	k := t.link.kernel()
	for i := range h.chances {
		next := t.packets.At(first + uint64(i) + 1)
		due, _ := t.link.due(next.stamp)
		h.provisional = int32(next.probe-uint32(h.echoes)) >= 0
		density, shown := k.at(h.Seen.At - due)
		_, shownBefore := k.at(h.previous - due)
		h.chances[i], span[i] = float32(density), float32(max(shown-shownBefore, 0))
		prompts, spans = prompts+h.chances[i], spans+span[i]
		if h.Run() > 0 { // probes that were held back say nothing of where the silence began
			_, heard := k.at(silence.began - t.link.leaves(next.stamp) - t.link.smoothed)
			inside := float32((1 - heard) * (1 - heard))
			run[i] = inside * float32(shown) * silence.weight(unheard)
			runs, unheard = runs+run[i], unheard+inside
		}
	}
	prompt, inRun := silentPackets/(silentPackets+spans), float32(h.Run())
	for i := range h.chances {
		single := prompt*h.chances[i]/prompts + (1-prompt)*span[i]/max(spans, 1e-20)
		h.chances[i] = (1-inRun)*single + inRun*run[i]/max(runs, 1e-20)
	}
}

func (h *Gap) chance(id event.PacketID) float64 {
	if id < h.first || id-h.first >= event.PacketID(len(h.chances)) {
		return 0
	}
	return float64(h.chances[id-h.first])
}

// Advance follows [Trail.Land]. It returns the chance that a copy has filled the
// gap since the last call, if it was open then.
func (h *Gap) Advance(now event.Time, t *Trail) (fill, early float64) {
	before := h.missing
	if before == 0 || h.provisional && h.echoes != t.link.answered {
		h.weigh(t)
	}
	h.missing, h.flying = 1, 0
	for n := t.copies.First; n < t.copies.Next; n++ {
		c := t.copies.At(n)
		chance := h.chance(c.id) * float64(c.needed)
		h.missing -= chance * float64(c.landed)
		if h.flying += chance * float64(1-c.landed); c.landed > 0 && now-c.at < 4*t.link.Lag() {
			early += earlyFill * chance
		}
	}
	if h.missing = max(h.missing, h.flying, 1e-6); before == 0 {
		return 0, 0
	}
	return min(max(1-h.missing/before, 0), sureFill), min(early/h.missing, earlyFill)
}

// Flying is the chance that a copy on its way will fill the gap.
func (h *Gap) Flying() float64 { return h.flying / h.missing }

// Best returns the packet to copy next, and the chance that this fills the gap.
func (h *Gap) Best(t *Trail) (id event.PacketID, chance float64) {
	var best float32
	for i, c := range h.chances {
		if n := uint64(h.first) + uint64(i); c > best && t.packets.Has(n) {
			if c *= need(t.packets.At(n)); c > best {
				id, best = event.PacketID(n), c
			}
		}
	}
	return id, float64(best) / h.missing
}

// Copied takes note of a copy that [Gap.Best] gave this chance.
func (h *Gap) Copied(chance float64) { h.flying += chance * h.missing * (1 - copyLoss) }

// Likeliest is the packet that is most likely missing, leaving copies aside.
func (h *Gap) Likeliest() (id event.PacketID, ok bool) {
	if len(h.chances) == 0 {
		return 0, false
	}
	return h.first + event.PacketID(slices.Index(h.chances, slices.Max(h.chances))), true
}

// Filled takes the time of the ACK that showed the gap filled. It returns the
// packet whose copy most likely drew it, and learns from the time that this took.
func (h *Gap) Filled(at event.Time, t *Trail) (id event.PacketID, ok bool) {
	var best float64
	var took time.Duration
	k := t.link.kernel()
	for n := t.copies.First; n < t.copies.Next; n++ {
		c := t.copies.At(n)
		due, _ := t.link.due(c.stamp)
		density, _ := k.at(at - due)
		if fit := h.chance(c.id) * float64(c.needed) * density; fit > best && at > c.at {
			id, best, took = c.id, fit, at-due
		}
	}
	if best > 0 {
		t.link.receiver.repair(at, took)
	}
	return id, best > 0
}
