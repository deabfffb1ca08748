package auto

import (
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
	"github.com/pemi-router/pemi-router/engine/internal/path"
	"github.com/pemi-router/pemi-router/engine/internal/spend"
)

const (
	// For a client that has not shown loss, a gap is searched for trialLags, or for wideLags in wide stages.
	trialLags, wideLags = 3, 2
	// A wait counts impatience times the gap's age on top, so that the stages grow: a hold has
	// a limit, and the sizes of ACKs blur with time. Fitted on the tests' model.
	impatience = 0.7
	// The rest of a search is taken to achieve as much as laterCopies like its next one.
	laterCopies = 20
	// On a hard link, a copy that is put off comes too late with a chance of lateMiss.
	lateMiss = 0.3
	// maxStage bounds the copies that leave at once for one gap.
	maxStage = 128
)

// search sends the copies that pay, and holds the ACKs while they may
// yet avert a cut.
func (f *Flow) search(now event.Time) {
	if f.draining(now) {
		return
	}
	if f.acks.Live == 0 {
		f.release()
		return
	}
	stake, copies := f.stake(), f.out.Copies
	active := f.active(now, stake) && !f.isOpaque()
	var hope float64
	for slot := range f.acks.Live.All() {
		h := &f.gaps[slot]
		open, _ := f.acks.Chances(slot)
		if open >= slight && !h.located {
			f.trail.Land(now)
			h.Advance(now, &f.trail)
			h.located = true
		}
		if !active {
			continue
		}
		var fillable float64
		if open >= slight {
			fillable = f.stage(now, h, open, stake)
		}
		if h.acks < exposingAcks && f.client.account.Suspect(now) {
			fillable = 1 // worth a wait for the next ACK, if not yet a copy
		}
		hope += open * fillable
	}
	if f.out.Copies > copies {
		f.hold.copied = now
		f.probe(now, true)
		if f.watch.Bulk() {
			f.server.Copied(float64(f.out.Copies-copies), stake.FullCut(), f.client.Hurried)
		}
	}
	f.weighHold(now, min(hope, 1), stake)
}

// urgency says whether a gap is ready for more copies, and what it costs to put one off.
func (f *Flow) urgency(now event.Time, h *gap, open float64, stake spend.Stake) (ready bool, delay float64) {
	if h.run(open) { // no part of it will do, so there is nothing to wait for
		return true, stake.Cut()
	}
	// A second ACK tells a gap from noise, and is worth a short wait. So are copies
	// on their way, until they are more likely in vain than not.
	lag, age := f.client.link.Lag(), now-h.Seen.At
	ready = (h.acks > 1 || age >= min(lag, f.ackInterval(stake))) && h.Flying() < 0.5
	if f.awaitsTwin(h) {
		ready = ready && age >= lag
	}
	if f.client.hard() {
		return ready, open * lateMiss * stake.Cut()
	}
	return ready, stake.Wait(lag + path.Scale(age, impatience))
}

// stage copies the likeliest packets of a gap. It returns the chance that the gap
// can still be filled, if it is ours.
func (f *Flow) stage(now event.Time, h *gap, open float64, stake spend.Stake) float64 {
	account, occasion := &f.client.account, f.occasion()
	if !account.Suspect(now) && now >= h.Seen.At+f.trialTime() {
		return h.Flying()
	}
	ready, delay := f.urgency(now, h, open, stake)
	if !account.MaySearch(occasion, h.searched) {
		return h.Flying()
	}
	var chosen [maxStage]event.PacketID
	var count int
	id, chance := h.Best(&f.trail)
	for ; ready && count < maxStage && account.MaySearch(occasion, true); id, chance = h.Best(&f.trail) {
		price := f.client.price(now, stake, occasion, f.trail.Size(id))
		if open*chance < price/stake.Cut() || chance*delay < price*h.Flying() || !account.Pay(f.trail.Size(id)) {
			break
		}
		f.trail.Retransmit(now, id)
		h.Copied(chance)
		account.Searched()
		h.searched = true
		f.client.Air.Copied(now, f.trail.Size(id))
		chosen[count] = id
		count++
	}
	// A run of losses is filled from its end, so that it does not split in two.
	slices.Sort(chosen[:count])
	for _, id := range slices.Backward(chosen[:count]) {
		f.out.Resend(id)
	}
	if open*chance*stake.Cut() >= f.client.price(now, stake, occasion, f.trail.Size(id)) && f.client.MaxCopyShare > 0 {
		return min(h.Flying()+laterCopies*chance, 1)
	}
	return h.Flying()
}

func (f *Flow) trialTime() time.Duration {
	if f.client.hard() {
		return wideLags * f.client.link.Lag()
	}
	return trialLags * f.client.link.Lag()
}

// ackInterval is the time within which the next ACK should come.
func (f *Flow) ackInterval(stake spend.Stake) time.Duration {
	if f.trail.Uncovered() == 0 {
		return 0
	}
	return time.Duration(2 * float64(stake.RTT) / max(stake.Window*f.path.ReplyRatio(), 1))
}
