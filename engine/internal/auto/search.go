package auto

import (
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
	"github.com/pemi-router/pemi-router/engine/internal/path"
	"github.com/pemi-router/pemi-router/engine/internal/spend"
)

const (
	// trialLags is how long a hole is searched for a client that has not shown loss.
	trialLags = 3
	// A wait counts impatience times the hole's age on top, so that the stages grow: a hold has
	// a limit, and the sizes of replies blur with time. Fitted on the tests' model.
	impatience = 0.7
	// The rest of a search is taken to achieve as much as laterCopies like its next one.
	laterCopies = 20
	// On a hard link, a copy that is put off comes too late with a chance of lateMiss.
	lateMiss = 0.1
	// maxStage bounds the copies that leave at once for one hole.
	maxStage = 128
)

// search sends the copies that pay, and keeps the gate closed while they may
// yet avert a cut.
func (f *Flow) search(now event.Time) {
	if f.draining(now) {
		return
	}
	if f.gate.Live == 0 {
		f.open()
		return
	}
	stake, copies := f.stake(), f.out.Copies
	active := f.active(now, stake) && !f.isOpaque()
	var hope float64
	for slot := range f.gate.Live.All() {
		h := &f.holes[slot]
		open, _ := f.gate.Chances(slot)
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
		if h.replies < exposingReplies && f.client.account.Lossy(now) {
			fillable = 1 // worth a wait for the next reply, if not yet a copy
		}
		hope += open * fillable
	}
	if f.out.Copies > copies {
		f.hold.copied = now
		f.mark(now, true)
		if f.watch.Bulk() {
			f.server.Copied(float64(f.out.Copies-copies), stake.FullCut(), f.client.Hurried)
		}
	}
	f.weighHold(now, min(hope, 1), stake)
}

// urgency says whether a hole is ready for more copies, and what it costs to put one off.
func (f *Flow) urgency(now event.Time, h *hole, open float64, stake spend.Stake) (ready bool, delay float64) {
	if h.run(open) { // no part of it will do, so there is nothing to wait for
		return true, stake.Cut()
	}
	// A second reply tells a hole from noise, and is worth a short wait. So are copies
	// on their way, until they are more likely in vain than not.
	lag, age := f.client.link.Lag(), now-h.Seen.At
	ready = (h.replies > 1 || age >= min(lag, f.replyGap(stake))) && h.Flying() < 0.5
	if f.client.hard() {
		return ready, open * lateMiss * stake.Cut()
	}
	return ready, stake.Wait(lag + path.Scale(age, impatience))
}

// stage copies the likeliest packets of a hole. It returns the chance that the hole
// can still be filled, if it is ours.
func (f *Flow) stage(now event.Time, h *hole, open float64, stake spend.Stake) float64 {
	account := &f.client.account
	if !account.Lossy(now) && now >= h.Seen.At+trialLags*f.client.link.Lag() {
		return h.Flying()
	}
	ready, delay := f.urgency(now, h, open, stake)
	if h.run(open) && h.Outage() { // a lost ping proves it
		account.Lost(now)
	}
	if !f.maySearch(h.searched) {
		return h.Flying()
	}
	var chosen [maxStage]event.PacketID
	var count int
	id, chance := h.Best(&f.trail)
	for ; ready && count < maxStage && f.maySearch(true); id, chance = h.Best(&f.trail) {
		price := f.client.price(now, stake, f.trail.Size(id))
		if open*chance < price/stake.Cut() || chance*delay < price*h.Flying() || !account.Pay(f.trail.Size(id)) {
			break
		}
		f.trail.Copy(now, id)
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
	if open*chance*stake.Cut() >= f.client.price(now, stake, f.trail.Size(id)) && f.client.MaxCopyShare > 0 {
		return min(h.Flying()+laterCopies*chance, 1)
	}
	return h.Flying()
}

// replyGap is the time within which the next reply should come.
func (f *Flow) replyGap(stake spend.Stake) time.Duration {
	if f.trail.Uncovered() == 0 {
		return 0
	}
	return time.Duration(2 * float64(stake.RTT) / max(stake.Window*f.path.ReplyRatio(), 1))
}
