package spend

import (
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
	"github.com/pemi-router/pemi-router/engine/internal/path"
)

const (
	// Until a client has shown loss, its searches share a trial: leastTrial copies, or trialCut of what a
	// cut would cost. A search that has begun may take overdraft more. It is earned back with trialShare of the
	// packets, which keeps a clean link under 1%.
	leastTrial, trialCut, trialShare, overdraft = 14, 1.0 / 60, 0.0015, leastTrial
	// Wide searches need wideTrial. A lost ping earns pingTrial, and a slowed sender has slowedTrial more.
	wideTrial, pingTrial, slowedTrial = 2 * leastTrial, leastTrial / 2, 4 * leastTrial
	// The last copy of a trial needs a chance of lastChance.
	lastChance = 0.06
	// An old range that the receiver drops looks much like a fill, so a search has to beat chanceFill.
	// What it beats that by earns as many times fillTrial, and adds to the proof; what it falls short takes from it.
	chanceFill, fillTrial = 0.1, 200
	// With proof, and a last fill of leastFill, the client is lossy.
	proof, mostProof, leastFill = 0.5, 2, 0.3
	// Users are told of a repair only with sureProof, and a fill of sureFill.
	sureProof, sureFill = 0.8, 0.6
	// LossMemory is for how much of its busy time a client counts as lossy. A pause counts as longestPause
	// at most, so that the next page is helped too, or as its share of forgetAfter.
	LossMemory, longestPause, forgetAfter = 8 * time.Second, 100 * time.Millisecond, 15 * time.Minute
	// Wide searches among a queue's drops also see a fill now and then. So each further one adds renewal at most.
	renewal = LossMemory / 4
	// A ping may have been lost on its way back. It is believed until so many packets have shown no loss.
	refutingPackets = 1200
)

// Evidence is what says that a client's link loses packets. The zero value is ready.
type Evidence struct {
	// Losses counts the gaps that may have been losses, and Proven those that surely were.
	Losses, Proven Rate
	proof          float64
	// vain is the copies that count against the trial.
	vain float64
	// left is what remained of LossMemory at the last packet.
	left       time.Duration
	lastPacket event.Time
	// clean counts the packets since the last proven loss.
	clean int
	// pingLost hints at loss since then.
	pingLost bool
}

// Packet takes a packet, and whether its loss would show.
func (e *Evidence) Packet(now event.Time, telling bool) {
	if e.left > 0 && e.leftAt(now) == 0 {
		e.proof = 0
	}
	e.left, e.lastPacket, e.vain = e.leftAt(now), now, max(e.vain-trialShare, min(e.vain, 0))
	if telling {
		e.Losses.Add(1, 0)
		e.Proven.Add(1, 0)
		e.clean = min(e.clean+1, refutingPackets)
	}
}

func (e *Evidence) leftAt(now event.Time) time.Duration {
	pause := now - e.lastPacket
	return max(e.left-max(min(pause, longestPause), pause/(forgetAfter/LossMemory)), 0)
}

// Searched charges a copy to the trial. Those of a lossy client count too, up to one wide
// search, so that the end of its loss does not bring a whole new trial.
func (e *Evidence) Searched() {
	if e.left == 0 || e.vain < wideTrial {
		e.vain++
	}
}

// Search is the occasion for copies from the trial.
type Search struct {
	// Reach is the client's largest window.
	Reach float64
	// Wide says that the link is hard, and Slowed that gaps which may be ours keep the sender below the line's rate.
	Wide, Slowed bool
}

// trial is the copies that may be in vain.
func (e *Evidence) trial(s Search) float64 {
	trial := max(leastTrial, min(trialCut*s.Reach*s.Reach/8, s.Reach))
	if s.Wide {
		trial = max(trial, wideTrial)
	}
	if s.Slowed {
		trial += slowedTrial
	}
	return trial
}

// MaySearch reports that the trial has room for a search, or for more of one that has begun.
func (e *Evidence) MaySearch(s Search, begun bool) bool {
	trial := e.trial(s)
	if begun {
		trial += overdraft
	}
	return e.left > 0 || e.vain < trial
}

// LeastChance is what a thrifty search must expect of a copy, so that long shots leave some of the trial for the next gap.
func (e *Evidence) LeastChance(s Search) float64 {
	return lastChance * min(max(e.vain, 0)/e.trial(s), 1)
}

// Filled takes the end of a search, with the chance that it filled the gap. It reports whether to call that a repair.
func (e *Evidence) Filled(now event.Time, chance float64) bool {
	e.proof = min(max(e.proof+chance-chanceFill, 0), mostProof)
	e.vain = max(e.vain-max(chance-chanceFill, 0)*fillTrial, 0)
	if e.proof > proof && chance > leastFill {
		left := e.leftAt(now)
		if e.Lost(now, 0); left > 0 {
			e.left = min(left+path.Scale(renewal, chance), LossMemory)
		}
	}
	return e.proof > sureProof && chance > sureFill
}

// Lost takes proof of loss on the way to the client, and the packets that it adds to Proven.
func (e *Evidence) Lost(now event.Time, packets float64) {
	e.Proven.Add(0, packets)
	e.left, e.lastPacket, e.clean, e.vain, e.pingLost = LossMemory, now, 0, 0, false
}

// LostPing takes a loss in either direction.
func (e *Evidence) LostPing() { e.pingLost, e.vain = true, max(e.vain-pingTrial, -pingTrial) }

// Refute ends the belief in loss.
func (e *Evidence) Refute() { e.left = 0 }

// Fresh is what is left of LossMemory since the last proven loss, from one down to zero.
func (e *Evidence) Fresh(now event.Time) float64 { return float64(e.leftAt(now)) / float64(LossMemory) }

// Lossy reports that the client has lost a packet lately.
func (e *Evidence) Lossy(now event.Time) bool { return e.leftAt(now) > 0 }

// Suspect reports that it has, or that a ping was lost on one of its two ways.
func (e *Evidence) Suspect(now event.Time) bool {
	return e.Lossy(now) || e.pingLost && e.clean < refutingPackets
}
