package event

// Reason says whether a flow is being helped, and if not, why.
type Reason string

// The reasons.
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
	IgnoresLoss   Reason = "ignores-loss"
)

// Response is what a sender does when it hears of a loss.
type Response string

// The responses.
const (
	Slows   Response = "slows-down"
	Ignores Response = "ignores-loss"
)
