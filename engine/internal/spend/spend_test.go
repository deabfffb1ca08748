package spend

import (
	"testing"
	"time"
)

const ms = time.Millisecond

func earned(packets int, window float64) *Account {
	a := &Account{}
	for range packets {
		a.Forwarded(1200, 0.1, window)
	}
	return a
}

// room counts the copies that the trial has left.
func room(a Account) (copies int) {
	for ; a.MaySearch(); copies++ {
		a.Searched()
	}
	return copies
}

func spendTrial(a *Account) {
	for a.MaySearch() {
		a.Searched()
	}
}

func TestThePriceRisesAsTheBudgetRunsDown(t *testing.T) {
	a, copies := earned(1005, 50), 0
	for last := 0.0; a.Price(Stake{}, 1200) > last && a.Pay(1200); copies++ {
		last = a.Price(Stake{}, 1200) - 0.001
	}
	if copies != 100 || !a.Spent() || a.Price(Stake{}, 1200) < 2 {
		t.Errorf("%d copies for 1005 packets, then a price of %.1f", copies, a.Price(Stake{}, 1200))
	}
}

func TestCopiesInVainStopUntilARepairOrALongWait(t *testing.T) {
	for name, recover := range map[string]func(*Account){
		"a repair":    func(a *Account) { a.Repaired(time.Second) },
		"a lost ping": func(a *Account) { a.Suffered(time.Second) },
		"a long wait": func(a *Account) {
			for range 6000 {
				a.Forwarded(1200, 0.1, 10)
			}
		},
	} {
		a := earned(1000, 10)
		copies := room(*a)
		spendTrial(a)
		if recover(a); copies != leastTrial || room(*a) < leastTrial/2 {
			t.Errorf("%d copies in vain, and after %s room for %d", copies, name, room(*a))
		}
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
	a := earned(1000, 200)
	leastChance := func(sent float64) float64 {
		s := Stake{Reach: 200, Young: true, Sent: sent}
		return a.Price(s, 1200) / s.Cut()
	}
	if first, later := leastChance(0), leastChance(2*rampPackets); later != 4*first {
		t.Errorf("a copy needs a chance of %.4f at first and %.4f later, want four times that", first, later)
	}
}

func TestLossMakesCopiesDearerForADownloadButNotForACall(t *testing.T) {
	clean, lossy := earned(1000, 50), earned(1000, 50)
	lossy.Losses().Hole(30)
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

func TestHolesAreOursAsOftenAsTheyHaveBeen(t *testing.T) {
	var ours, foreign Rate
	for i := range 10_000 {
		ours.Packet()
		foreign.Packet()
		if i%100 == 0 {
			foreign.Hole(1)
		}
	}
	isOurs, isForeign := Expect(&ours, &foreign, 2)
	if !foreign.Frequent() || isForeign < 0.018 || isForeign > 0.022 || isOurs < isForeign/10 || isOurs > isForeign/5 {
		t.Errorf("chances %.4f and %.4f for two packets", isOurs, isForeign)
	}
}

func TestSkippedNumbersThatGrowRarerAreSoonForgotten(t *testing.T) {
	var foreign Rate
	for age := 1; age <= 8000; age++ {
		foreign.Packet()
		foreign.Fade()
		if age >= 128 && age&(age-1) == 0 {
			foreign.Hole(1)
		}
	}
	if got := 8000 * foreign.PerPacket(); got < 1 || got > 2.5 || foreign.Frequent() {
		t.Errorf("%.1f holes expected in as many packets again, after six at doubling intervals; frequent %v", got, foreign.Frequent())
	}
}

func TestAnUnsureFillExtendsTheTrialButProvesNoLoss(t *testing.T) {
	a := earned(1000, 200)
	spendTrial(a)
	if a.Hint(0.5); room(*a) != 20 || a.Lossy(time.Second) {
		t.Errorf("room for %d copies, lossy %v; want a quarter of the trial alone", room(*a), a.Lossy(time.Second))
	}
}

// On a clean link, a receiver's pause now and then meets a skipped number and looks like a run.
func TestATrialIsLentOnlyOnceBetweenRepairs(t *testing.T) {
	a := earned(1000, 100)
	for i, want := range []bool{true, false} {
		spendTrial(a)
		if a.Lend(); a.MaySearch() != want || a.Lossy(time.Second) {
			t.Errorf("loan %d: room for %d, lossy %v", i+1, room(*a), a.Lossy(time.Second))
		}
	}
}

func TestATrialGrowsOnlyWhereSearchesAreWideAndTheSenderIsHeldBack(t *testing.T) {
	for _, c := range []struct {
		share    float64
		heldBack bool
		room     int
	}{{0.05, false, 80}, {0.05, true, 80}, {0.25, false, 140}, {0.25, true, 400}} {
		a := earned(1000, 200)
		if a.SetDoubt(c.share, c.heldBack); room(*a) != c.room {
			t.Errorf("%+v: room for %d", c, room(*a))
		}
	}
}
