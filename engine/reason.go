package engine

import "github.com/pemi-router/pemi-router/engine/internal/event"

// Reason says whether a flow is being helped, and if not, why.
type Reason string

// The reasons. Later releases may add more.
const (
	Helping       = Reason(event.Helping)
	NoLoss        = Reason(event.NoLoss)
	Starting      = Reason(event.Starting)
	Observing     = Reason(event.Observing)
	Unanswered    = Reason(event.Unanswered)
	Upload        = Reason(event.Upload)
	TwoWay        = Reason(event.TwoWay)
	Congested     = Reason(event.Congested)
	CopiesUseless = Reason(event.CopiesUseless)
	BudgetSpent   = Reason(event.BudgetSpent)
	IgnoresLoss   = Reason(event.IgnoresLoss)
)

// Explain says the reason in plain words.
func (r Reason) Explain() string {
	switch r {
	case Helping:
		return "lost packets are being repaired"
	case NoLoss:
		return "nothing to repair"
	case Starting:
		return "too few packets so far to tell"
	case Observing:
		return "the observe profile never repairs"
	case Unanswered:
		return "the receiver is not answering"
	case Upload:
		return "an upload: a copy would be no faster than the sender's own"
	case TwoWay:
		return "both ends send data, which hides the acknowledgements"
	case Congested:
		return "the link is congested, and the sender must see its losses"
	case CopiesUseless:
		return "copies did not help: the losses seem to be upstream"
	case BudgetSpent:
		return "the allowance of copies is used up"
	case IgnoresLoss:
		return "the sender keeps its speed whatever is lost"
	}
	return string(r)
}

// Response is what a sender does when it hears of a loss. It is empty until that has been seen.
type Response string

// The responses.
const (
	Slows   = Response(event.Slows)
	Ignores = Response(event.Ignores)
)
