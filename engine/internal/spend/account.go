// Package spend says whether a retransmission, a hold or a ping pays. It knows
// nothing of single packets.
//
// Costs and gains are counted in full packets. A packet is retransmitted if the chance
// that this saves the sender's window, times what a cut in that window would cost,
// exceeds its price.
package spend

import (
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
	"github.com/pemi-router/pemi-router/engine/internal/path"
)

const (
	// maxBudget bounds the copies that can be saved up, and so a burst of them.
	maxBudget = 400
	// IdlePrice is what a copy costs in air that nobody wants.
	IdlePrice = 0.1
	// TrialPrice keeps a wide search for a client that may be clean to the likely packets.
	TrialPrice = 10
	// Within a budget it costs leastPrice. It may also
	// be lacking at the next loss, with a chance of scarcity over the copies left.
	leastPrice = 0.25
	// The sooner that loss comes, the fewer copies are earned by then. So scarcity is
	// the losses in scarcePackets, which by default earn the ten copies of a usual search.
	scarcePackets, leastScarcity, mostScarcity = 100, 0.2, 0.6
)

// Account is what one client's flows may spend. The zero value is ready.
type Account struct {
	Evidence
	// budget is what forwarding has earned.
	budget float64
	pings  pings
	// duplicatesPaid meters the duplicates of slow flows as a virtual clock.
	duplicatesPaid event.Time
}

func packets(bytes int) float64 { return float64(bytes) / path.FullPacket }

// Earn adds a share of a packet's bytes to the budget.
func (a *Account) Earn(size int, share float64) {
	a.budget = min(a.budget+share*packets(size), maxBudget)
}

// Price is what a copy of so many bytes has to be worth, if the budget is all there is.
func (a *Account) Price(s Stake, size int) float64 {
	scarcity := leastScarcity
	if s.Squeezes() { // a call's searches take a copy or two
		scarcity = min(max(scarcePackets*a.Losses.Shown(), leastScarcity), mostScarcity)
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
