package auto

import (
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
	"github.com/pemi-router/pemi-router/engine/internal/spend"
)

const (
	// trialLags is how long a hole is searched for a client that has not shown loss.
	trialLags = 3
	// maxStage bounds the copies that leave at once for one hole.
	maxStage = 128
	// With a chance of plainRun, a run of losses is worth more than the trial has left.
	plainRun = 0.75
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
	active := f.active(now, stake)
	var hope float64
	for slot := range f.gate.Live.All() {
		h := &f.holes[slot]
		open, _ := f.gate.Chances(slot)
		if open < slight {
			if active && h.replies < exposingReplies && f.client.account.Lossy(now) {
				hope += open // worth a wait for the next reply, if not a copy
			}
			continue
		}
		if !h.located {
			f.trail.Land(now)
			h.Advance(now, &f.trail)
			h.located = true
		}
		if active {
			hope += open * f.stage(now, h, open, stake)
		}
	}
	if f.out.Copies > copies {
		f.hold.copied = now
		f.mark(now, true)
		if f.watch.Bulk() {
			f.server.Copied(int(f.out.Copies-copies), stake.FullCut(), f.client.Hurried)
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
	lag := f.client.link.Lag()
	return (h.replies > 1 || now >= h.Seen.At+min(lag, f.replyGap(stake))) && h.Flying() < 0.5, stake.Wait(lag)
}

// stage copies the likeliest packets of a hole. It returns the chance that the hole
// can still be filled, if it is ours.
func (f *Flow) stage(now event.Time, h *hole, open float64, stake spend.Stake) float64 {
	account := &f.client.account
	if !account.Lossy(now) && now >= h.Seen.At+trialLags*f.client.link.Lag() {
		return h.Flying()
	}
	ready, delay := f.urgency(now, h, open, stake)
	switch {
	case h.run(open) && h.Outage(): // a lost ping proves it
		account.Suffered(now)
	case h.run(open) && h.Run() > plainRun:
		account.Lend()
	}
	var chosen [maxStage]event.PacketID
	var count int
	id, chance := h.Best(&f.trail)
	for ; ready && count < maxStage && account.MaySearch(); id, chance = h.Best(&f.trail) {
		price := account.Price(stake, f.trail.Size(id))
		if open*chance < max(price/stake.Cut(), account.Reserve(now)) || chance*delay < price*h.Flying() || !account.Pay(f.trail.Size(id)) {
			break
		}
		f.trail.Copy(now, id)
		h.Copied(chance)
		account.Searched()
		chosen[count] = id
		count++
	}
	// A run of losses is filled from its end, so that it does not split in two.
	slices.Sort(chosen[:count])
	for _, id := range slices.Backward(chosen[:count]) {
		f.out.Resend(id)
	}
	if account.MaySearch() && open*chance*stake.Cut() >= account.Price(stake, f.trail.Size(id)) && f.client.MaxCopyShare > 0 {
		return 1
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
