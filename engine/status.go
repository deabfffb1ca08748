package engine

import "time"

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

// Status is a flow's state and its counters. All but the counts of datagrams,
// copies, holds and probes are estimates.
type Status struct {
	Reason Reason
	// Sender is the side of the dominant direction's source, if HasSender.
	Sender    Side
	HasSender bool
	// RTT is the smoothed round trip to each side; zero if not yet known.
	RTT [2]time.Duration
	// Datagrams and Bytes count what came from each side.
	Datagrams [2]uint64
	Bytes     [2]uint64
	// ReplyRatio is the recent number of replies a packet.
	ReplyRatio float64
	Flowlets   uint64
	Suspected  uint64
	Copies     uint64
	Repaired   uint64
	Held       uint64
	Probes     uint64
}
