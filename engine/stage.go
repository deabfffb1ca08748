package engine

// sendStage copies packets until those on their way make up enough of the doubt
// that is left.
func (f *Flow) sendStage(now Time, l lag) {
	s := &f.holes.search
	var pending, left float64
	for _, d := range s.doubts {
		if d.onItsWay(now, l) {
			pending += d.chance
		} else if f.copyable(d.id) {
			left += d.chance
		}
	}
	enough, least := f.coverage(now, l)*(pending+left), f.leastChance()
	// One vain search may cost a third of the credit, so that depth grows with
	// success, and a doubtful flow is tested by single copies.
	allowance := int(max(float64(f.credit())/3*min(max(s.weight, 1), 3), 1))
	if s.growing {
		allowance = min(allowance, min(max(f.holes.level-s.base-1, 1), 2))
	} else if f.credit() < testingCredit && !s.plain {
		return
	}
	for i := range s.doubts {
		d := &s.doubts[i]
		likely := d.chance >= runChance && !s.growing && (f.expectsLoss(now) || f.credit() >= startingCredit/2)
		if !likely && (pending >= enough || d.chance < least || s.unpaid >= allowance) {
			return
		}
		if f.resend(now, d.id) {
			d.copied = f.lastCopy
			pending += d.chance
			s.unpaid++
		}
	}
}

// coverage is the chance of a fill that one stage aims at. Copies are spent
// freely when many are saved up or little time is left.
func (f *Flow) coverage(now Time, l lag) float64 {
	switch {
	case f.held.len() > 0 && now+2*l.latest() > f.held.until:
		return 0.97
	case l.centre > f.endToEnd()/8:
		return 0.9 // a second stage would keep the sender waiting too long
	case *f.budget() > plentyOfBudget:
		return 0.7
	}
	return 0.55
}

// leastChance is the chance below which a packet is not worth a copy. It rises
// when copies are scarce, and with the share of a flow's holes that are not ours.
func (f *Flow) leastChance() float64 {
	return max(0.002, 0.1/float64(*f.budget()+1)) + 0.015*f.holes.foreign
}
