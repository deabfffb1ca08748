package spend

import (
	"testing"
	"time"
)

const ms = time.Millisecond

func earned(packets int) *Account {
	a := &Account{}
	for range packets {
		a.Packet(0, true)
		a.Earn(1200, 0.1)
	}
	return a
}

// room counts the copies that the trial has left, up to a thousand.
func room(e Evidence, s Search) (copies int) {
	for ; e.MaySearch(s, false) && copies < 1000; copies++ {
		e.Searched()
	}
	return copies
}

func TestThePriceRisesAsTheBudgetRunsDown(t *testing.T) {
	a, copies := earned(1005), 0
	for last := 0.0; a.Price(Stake{}, 1200) > last && a.Pay(1200); copies++ {
		last = a.Price(Stake{}, 1200) - 0.001
	}
	if copies != 100 || !a.Spent() || a.Price(Stake{}, 1200) < 2 {
		t.Errorf("%d copies for 1005 packets, then a price of %.1f", copies, a.Price(Stake{}, 1200))
	}
}

func TestCopiesInVainStopUntilASignOfLossOrALongWait(t *testing.T) {
	for name, c := range map[string]struct {
		then  func(*Evidence)
		room  int
		lossy bool
	}{
		"a search in vain": {func(e *Evidence) { e.Filled(0, 0.05) }, 0, false},
		"an unsure fill":   {func(e *Evidence) { e.Filled(0, 0.4) }, leastTrial, false},
		"two of them":      {func(e *Evidence) { e.Filled(0, 0.4); e.Filled(0, 0.4) }, 1000, true},
		"a repair":         {func(e *Evidence) { e.Filled(0, 0.9) }, 1000, true},
		"a lost ping":      {func(e *Evidence) { e.LostPing() }, pingTrial, true},
		"a long wait": {func(e *Evidence) {
			for range 6500 {
				e.Packet(0, true)
			}
		}, 10, false},
	} {
		e := earned(1000).Evidence
		for e.MaySearch(Search{Reach: 10}, false) {
			e.Searched()
		}
		if c.then(&e); room(e, Search{Reach: 10}) != c.room || e.Suspect(0) != c.lossy {
			t.Errorf("after %s: room for %d, lossy %v", name, room(e, Search{Reach: 10}), e.Suspect(0))
		}
	}
}

func TestATrialGrowsWithWhatIsAtStake(t *testing.T) {
	if small, large, slowed := room(Evidence{}, Search{Reach: 50}), room(Evidence{}, Search{Reach: 200}), room(Evidence{}, Search{Reach: 50, Wide: true, Slowed: true}); small != 14 || large != 84 || slowed != 84 {
		t.Errorf("room for %d, for %d with a large window, and for %d if the sender is held back", small, large, slowed)
	}
}

func TestLossIsRememberedOverAPauseButNotOverCleanTraffic(t *testing.T) {
	var idle, busy Evidence
	idle.Lost(0, 1)
	busy.Lost(0, 1)
	for now := time.Duration(0); now < 9*time.Second; now += ms {
		busy.Packet(now, false)
	}
	if !idle.Lossy(time.Minute) || idle.Lossy(time.Hour) || busy.Lossy(9*time.Second) {
		t.Errorf("lossy after an idle minute %v, an idle hour %v, and nine busy seconds %v", idle.Lossy(time.Minute), idle.Lossy(time.Hour), busy.Lossy(9*time.Second))
	}
}

func TestAStakeGrowsWithTheSquareOfTheWindow(t *testing.T) {
	small, large := Stake{Window: 50, Reach: 50, RTT: 20 * ms}, Stake{Window: 100, Reach: 100, RTT: 20 * ms}
	if large.Cut() != 4*small.Cut() || Proof(100) != 4*Proof(50) {
		t.Errorf("cuts %v and %v, proofs %v and %v", small.Cut(), large.Cut(), Proof(50), Proof(100))
	}
	if small.Young = true; small.Cut() < large.Cut() {
		t.Error("a cut in slow start costs less than one later")
	}
}

func TestCopiesAreSavedForTheStartOfAFlow(t *testing.T) {
	a := earned(1000)
	leastChance := func(sent float64) float64 {
		s := Stake{Reach: 200, Young: true, Sent: sent}
		return a.Price(s, 1200) / s.Cut()
	}
	if first, later := leastChance(0), leastChance(2*rampPackets); later != 4*first {
		t.Errorf("a copy needs a chance of %.4f at first and %.4f later, want four times that", first, later)
	}
}

func TestLossMakesCopiesDearerForADownloadButNotForACall(t *testing.T) {
	clean, lossy := earned(1000), earned(1000)
	lossy.Losses.Add(0, 30)
	download, call, youngCall := Stake{Window: 50, Reach: 50}, Stake{Window: 1}, Stake{Window: 1, Young: true}
	if got, usual := lossy.Price(download, 1200), clean.Price(download, 1200); got < 2*usual {
		t.Errorf("a download's copy costs %.2f, and %.2f with no loss", got, usual)
	}
	if got, usual := lossy.Price(call, 200), clean.Price(youngCall, 200); got != usual {
		t.Errorf("a call's copy costs %.2f, and %.2f at its start with no loss", got, usual)
	}
}

func TestATimeoutCostsAThinFlowNoMoreWhileItIsYoung(t *testing.T) {
	call := Stake{Window: 1, Reach: 1, RTT: 50 * ms}
	young := call
	young.Young = true
	download := young
	download.Window = 20
	if young.Timeout() != call.Timeout() || download.Timeout() != 4*call.Timeout() {
		t.Errorf("a timeout costs a call %v, a young one %v, and a young download %v", call.Timeout(), young.Timeout(), download.Timeout())
	}
}

func TestGapsAreOursAsOftenAsTheyHaveBeen(t *testing.T) {
	var ours, foreign Rate
	for i := range 10_000 {
		ours.Add(1, 0)
		foreign.Add(1, 0)
		if i%100 == 0 {
			foreign.Add(0, 1)
		}
	}
	isOurs, isForeign := Expect(&ours, &foreign, 2)
	if !foreign.Frequent() || isForeign < 0.018 || isForeign > 0.022 || isOurs < isForeign/10 || isOurs > isForeign/5 {
		t.Errorf("chances %.4f and %.4f for two packets", isOurs, isForeign)
	}
}
