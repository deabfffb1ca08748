package event

// Reason says whether a flow is being helped, and if not, why.
type Reason string

// The reasons. Later releases may add more.
const (
	Helping       Reason = "helping"
	NoLoss        Reason = "no-loss"
	Starting      Reason = "starting"
	Observing     Reason = "observing"
	Unanswered    Reason = "unanswered"
	Upload        Reason = "upload"
	TwoWay        Reason = "two-way"
	Congested     Reason = "congested"
	CopiesUseless Reason = "copies-do-not-help"
	BudgetSpent   Reason = "budget-spent"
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
	}
	return string(r)
}
