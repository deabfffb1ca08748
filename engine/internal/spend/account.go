// Package spend says whether a copy, a hold or a ping pays. It knows nothing of
// single packets.
//
// Costs and gains are counted in full packets. A copy is sent if the chance that
// it saves the sender's window, times what a cut in that window would cost,
// exceeds its price; and the price rises as the budget runs down.
package spend

import (
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
	"github.com/pemi-router/pemi-router/engine/internal/path"
)

const (
	// maxBudget bounds the copies that can be saved up, and so a burst of them.
	maxBudget = 400
	// A copy costs leastPrice, since the last hop mostly has room to spare. It may also
	// be lacking at the next loss, with a chance of scarcity over the copies left.
	leastPrice = 0.25
	// The sooner that loss comes, the fewer copies are earned by then. So scarcity is
	// the losses in scarcePackets, which by default earn the ten copies of a usual search.
	scarcePackets, leastScarcity, mostScarcity = 100, 0.2, 0.6
	// A client that has not shown loss may get leastTrial copies in vain, or a
	// share of its window, and beyond that trialShare of its traffic. That keeps a
	// clean link under 1%.
	leastTrial, trialShare  = 16, 0.0015
	leastWindow, mostWindow = 0.4, 0.7
	// Between those, a trial is enough for trialSearches. While holes hold the sender back,
	// not all of them are skipped numbers, and it is enough for twice as many.
	trialSearches = 4
	// What is left of a trial should have leastProspect of finding a repair.
	leastProspect = 0.35
	// Each repair earns another trial, and mostTrials can be saved up.
	mostTrials = 8
	// LossMemory is how long a client counts as lossy after a repair.
	LossMemory = 20 * time.Second
)

// Account is what one client's flows may spend. The zero value is ready.
type Account struct {
	// budget is what forwarding has earned, and debt the copies that no repair has made up for.
	budget, debt float64
	lent         bool
	// window is the largest that a flow has had.
	window, doubt float64
	losses        Rate
	lossyUntil    event.Time
	pings         pings
	// duplicatesPaid meters the duplicates of slow flows as a virtual clock.
	duplicatesPaid event.Time
}

func packets(bytes int) float64 { return float64(bytes) / path.FullPacket }

// Forwarded earns the share of a packet's bytes.
func (a *Account) Forwarded(size int, share, window float64) {
	a.window = max(a.window, window)
	a.budget = min(a.budget+share*packets(size), maxBudget)
	if a.debt > 0 {
		a.debt -= trialShare
	}
	a.losses.Packet()
}

// Price is what a copy of so many bytes has to be worth.
func (a *Account) Price(s Stake, size int) float64 {
	scarcity := leastScarcity
	if s.Squeezes() { // a call's searches take a copy or two
		scarcity = min(max(scarcePackets*a.losses.shown(), leastScarcity), mostScarcity)
	}
	return leastPrice + s.usualCut()*scarcity/(a.budget/packets(max(size, 1))+4)
}

// Pay reports whether the budget has room for a copy, and charges it if so.
func (a *Account) Pay(size int) bool {
	cost := packets(size)
	if size == 0 || a.budget < cost {
		return false
	}
	a.budget -= cost
	return true
}

// Searched charges a copy for a hole to the trial, until a repair makes up for it.
func (a *Account) Searched() { a.debt++ }

// Suffered takes a sign of loss that proves less than a repair: a lost ping, alone or in a run.
func (a *Account) Suffered(now event.Time) {
	if a.debt = min(a.debt, 0); !a.Lossy(now) {
		a.lossyUntil = now + LossMemory
	}
}

// Lend renews half of the trial, once between repairs.
func (a *Account) Lend() {
	if !a.lent {
		a.lent, a.debt = true, min(a.debt, a.trial()/2)
	}
}

// Window is the largest that a flow of the client has had.
func (a *Account) Window() float64 { return a.window }

// SetDoubt takes the share of a round trip within which a loss can be placed, and whether
// holes hold the sender back. The result falls slowly, so that a trial does
// not shrink far below what it has spent.
func (a *Account) SetDoubt(share float64, heldBack bool) {
	windows := min(trialSearches*share, mostWindow)
	if heldBack {
		windows = 2 * trialSearches * share
	}
	a.doubt = max(a.doubt*7/8, windows)
}

func (a *Account) trial() float64 { return max(leastTrial, a.window*max(leastWindow, a.doubt)) }

// MaySearch reports that the trial has room for a copy.
func (a *Account) MaySearch() bool { return a.debt+1 <= a.trial() }

// TrialSpent reports that little of the trial is left.
func (a *Account) TrialSpent() bool { return a.debt > a.trial()*3/4 }

// Reserve is the least chance of a repair for which a copy may use up the trial.
func (a *Account) Reserve(now event.Time) float64 {
	if a.Lossy(now) {
		return 0
	}
	return leastProspect / max(a.trial()-a.debt, 1)
}

// Repaired takes a hole that a copy has filled.
func (a *Account) Repaired(now event.Time) {
	a.lent = false
	a.debt, a.lossyUntil = max(min(a.debt, 0)-a.trial(), -mostTrials*a.trial()), now+LossMemory
}

// Hint takes a hole that a copy has filled with too low a chance to call it a repair.
// Old ranges often give a low one, so it counts squared.
func (a *Account) Hint(chance float64) { a.debt -= chance * chance * a.trial() }

// Lossy reports that the client has lost something lately.
func (a *Account) Lossy(now event.Time) bool { return now < a.lossyUntil }

// Losses is how often the client's link loses a packet.
func (a *Account) Losses() *Rate { return &a.losses }

// PayDuplicate charges a duplicate to a rate of its own, of which a quarter of
// a second may be used at once.
func (a *Account) PayDuplicate(now event.Time, size, bitsPerSecond int) bool {
	paid := max(a.duplicatesPaid, now) + time.Duration(size)*8*time.Second/time.Duration(bitsPerSecond)
	if size == 0 || paid > now+time.Second/4 {
		return false
	}
	a.duplicatesPaid = paid
	return true
}

// Spent reports that the budget has no room for a full packet.
func (a *Account) Spent() bool { return a.budget < 1 }
