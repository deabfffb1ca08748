package spend

import (
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
)

const (
	// Until a client has shown loss, its searches share a trial: leastTrial copies, or trialCut of what a
	// cut would cost. A search that has begun may take overdraft times that. It is earned back with trialShare of the
	// packets, which keeps a clean link under 1%.
	leastTrial, trialCut, trialShare, overdraft = 14, 1.0 / 60, 0.0015, 1.5
	// A lost ping stretches the trial by pingStretch. Wide searches need wideStretch times the least
	// trial, and may have slowStretch times as much once a gap has slowed a sender.
	pingStretch, wideStretch, slowStretch = 2, 2, 3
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
	// These hint at loss since then.
	pingLost, slowed bool
}

// Packet takes a packet, and whether its loss would show.
func (e *Evidence) Packet(now event.Time, telling bool) {
	e.left, e.lastPacket, e.vain = e.leftAt(now), now, max(e.vain-trialShare, 0)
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

// Searched charges a copy to the trial.
func (e *Evidence) Searched() {
	if e.left == 0 {
		e.vain++
	}
}

// MaySearch reports that the trial has room for a search, or for more of one that has begun, given the client's largest window.
func (e *Evidence) MaySearch(reach float64, wide, begun bool) bool {
	trial := max(leastTrial, min(trialCut*reach*reach/8, reach))
	if wide {
		trial = max(trial, wideStretch*leastTrial)
	}
	if wide && e.slowed {
		trial *= slowStretch
	}
	if e.pingLost && e.clean < refutingPackets {
		trial *= pingStretch
	}
	if begun {
		trial *= overdraft
	}
	return e.vain < trial
}

// Filled takes the end of a search, with the chance that it filled the gap. It reports whether to call that a repair.
func (e *Evidence) Filled(now event.Time, chance float64) bool {
	e.proof = min(max(e.proof+chance-chanceFill, 0), mostProof)
	e.vain = max(e.vain-max(chance-chanceFill, 0)*fillTrial, 0)
	if e.proof > proof && chance > leastFill {
		e.Lost(now)
	}
	return e.proof > sureProof && chance > sureFill
}

// Lost takes a proven loss on the way to the client.
func (e *Evidence) Lost(now event.Time) {
	e.left, e.lastPacket, e.clean, e.vain, e.pingLost, e.slowed = LossMemory, now, 0, 0, false, false
}

// LostPing takes a loss in either direction.
func (e *Evidence) LostPing() { e.pingLost = true }

// Slowed takes a sender that has slowed down for a gap.
func (e *Evidence) Slowed() { e.slowed = true }

// Refute ends the belief in loss.
func (e *Evidence) Refute() { e.left = 0 }

// Fresh is what is left of LossMemory since the last proven loss, from one down to zero.
func (e *Evidence) Fresh(now event.Time) float64 { return float64(e.leftAt(now)) / float64(LossMemory) }

// Lossy reports that the client has lost something lately, if only a ping.
func (e *Evidence) Lossy(now event.Time) bool {
	return e.leftAt(now) > 0 || e.pingLost && e.clean < refutingPackets
}
