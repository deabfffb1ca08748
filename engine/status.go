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

// provenClean is how many packets must pass without a sign of loss before a
// flow is taken not to need us. At 0.25% loss that misjudges one flow in 150.
const provenClean = 2000

// Needed reports whether the flow stands to gain from being watched. After a
// resume it stays true until enough has been seen to tell.
func (f *Flow) Needed(now Time) bool {
	if f.client.cfg.Profile != Auto || f.watched < provenClean || f.holes.search.running() {
		return true
	}
	return f.sender == WAN && !f.direction.balanced && f.expectsLoss(now)
}

func (f *Flow) expectsLoss(now Time) bool { return f.client.lossy(now) || f.repairedLately(now) }

func (f *Flow) repairedLately(now Time) bool {
	return f.status.Repaired > 0 && now-f.lastRepair < lossMemory
}

// Status reports on the flow.
func (f *Flow) Status(now Time) Status {
	s := f.status
	s.Reason = f.reason(now)
	s.Sender, s.HasSender = f.sender, f.direction.decided
	s.RTT = [2]time.Duration{f.rtt[LAN].smoothed, f.rtt[WAN].smoothed}
	if lan := f.client.lag.path(now).centre; lan != 0 && f.client.cfg.Profile != Paper {
		s.RTT[LAN] = lan
	}
	s.ReplyRatio = f.replyCount.ratio()
	return s
}

func (f *Flow) reason(now Time) Reason {
	profile := f.client.cfg.Profile
	helped := f.repairedLately(now) || profile == Paper && f.status.Copies > 0
	switch {
	case f.status.Datagrams[LAN] == 0 || f.status.Datagrams[WAN] == 0 || !f.answered(now) && now-f.lastPacket < f.retention():
		return Unanswered
	case (f.direction.balanced || f.sender == WAN && f.holes.chatter > maxChatter) && profile != Paper:
		return TwoWay
	case f.sender == LAN && profile != Paper && f.status.Bytes[LAN] > f.status.Bytes[WAN]:
		return Upload
	case profile == Observe:
		return Observing
	case f.congested(now):
		return Congested
	case profile == Auto && f.credit() < testingCredit && f.holes.gaveUpLately(f.packets.next):
		return CopiesUseless
	case f.status.Copies > 0 && *f.budget() < 1:
		return BudgetSpent
	case helped:
		return Helping
	case !f.direction.decided:
		return Starting
	}
	return NoLoss
}
