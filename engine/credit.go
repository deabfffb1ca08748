package engine

// credit is the number of copies that may yet be sent in vain. Searches that
// find nothing use it up and repairs restore it, so copies go on for as long as
// they help. Each flow has one, since upstream losses and skipped packet
// numbers belong to a sender, and so has each client.
type credit float64

const (
	// startingCredit pays for a few searches before anything is known.
	startingCredit = 20
	// Below testingCredit, only single copies at plain holes are sent.
	testingCredit = 4
	maxCredit     = 96
	// A repair is worth a couple of vain searches: it saves the sender's window.
	repairCredit = 12
	// retryCredit, earned by each packet, lets a flow that has backed off try
	// again. It is the share of copies where they never help.
	retryCredit = 0.0025
)

func (c *credit) forwarded() {
	if *c < startingCredit {
		*c += retryCredit
	}
}

func (c *credit) repaired() { *c = min(max(*c, 0)+repairCredit, maxCredit) }

// hint takes a sign of loss that is not a repair.
func (c *credit) hint() { *c = max(*c, startingCredit) }

func (c *credit) wasted(copies int) { *c = max(*c-credit(copies), -1) }

// credit is what both the flow and its client can afford.
func (f *Flow) credit() credit { return min(f.ownCredit, f.client.credit) }

// wasted charges copies that filled nothing. A flow that copies have helped
// lately loses half of its credit at most, so that one hole from upstream cannot
// end the help.
func (f *Flow) wasted(copies int) {
	if copies == 0 {
		return
	}
	if f.credit() > 2*startingCredit || f.client.evidence >= lossEvidence && f.credit() > testingCredit {
		copies = min(copies, int(f.credit())/2)
	}
	f.client.evidence *= 0.7
	f.ownCredit.wasted(copies)
	f.client.credit.wasted(copies)
}

// repaired takes the news that the receiver needed the copy of id.
func (f *Flow) repaired(now Time, id PacketID) {
	f.ownCredit.repaired()
	f.client.credit.repaired()
	if f.client.evidence = min(f.client.evidence+1, 8); f.client.evidence >= lossEvidence {
		f.client.sawLoss(now)
	}
	f.status.Repaired++
	f.lastRepair = now
	f.act(Action{Verb: Repaired, ID: id})
}
