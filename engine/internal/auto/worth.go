package auto

import (
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/air"
	"github.com/pemi-router/pemi-router/engine/internal/event"
	"github.com/pemi-router/pemi-router/engine/internal/path"
	"github.com/pemi-router/pemi-router/engine/internal/spend"
)

// volume measures a flow by round trips, and by whole seconds so that frames even out.
type volume struct {
	roundTrip, second air.Meter
	// peak is the most bytes in a round trip so far.
	peak int64
}

func (v *volume) add(now event.Time, size int, rtt time.Duration) {
	v.roundTrip.Add(now, size, rtt)
	v.second.Add(now, size, time.Second)
	v.peak = max(v.peak, v.roundTrip.Bytes())
}

func (v *volume) below(bitsPerSecond int) bool { return 8*v.second.Bytes() <= int64(bitsPerSecond) }

func (f *Flow) rtt() time.Duration { return max(f.path.EndToEnd(), time.Millisecond) }

func (f *Flow) window() float64 { return float64(f.volume.roundTrip.Bytes()) / path.FullPacket }

func (f *Flow) stake() spend.Stake {
	stake := spend.Stake{Window: f.window(), RTT: f.rtt()}
	if f.server.Response != event.Ignores { // or a loss costs only the delay
		stake.Reach, stake.Sent = f.client.effort.reach, float64(f.path.Datagrams[event.WAN])
		stake.Young = stake.Sent < min(youngWindows*max(stake.Reach, firstWindow), youngPackets)
	}
	return stake
}

// congested reports that a loss may be the link's way to slow the sender, so
// that hiding it would be unfair.
func (f *Flow) congested(now event.Time, stake spend.Stake) bool {
	return f.crowded && f.client.GiveWay && stake.Squeezes() || stake.Fills(f.client.link.Queue(now))
}

// slowed reports a sender that gaps keep well below what the line carries. One cut at a full queue leaves it more.
func (f *Flow) slowed() bool {
	return f.server.Response == event.Slows && f.client.Air.Slowed(f.volume.roundTrip.Rate(f.path.LastPacket, f.rtt()))
}

// occasion describes a search for one of this flow's gaps. Thrifty ones would have filled one of many
// gaps, so there only rare ones may be ours.
func (f *Flow) occasion() spend.Search {
	wide := f.client.hard()
	return spend.Search{Reach: f.client.effort.reach, Wide: wide, Slowed: f.slowed() && (wide || f.foreign.Rare())}
}

// active reports that the flow's gaps may be repaired.
func (f *Flow) active(now event.Time, stake spend.Stake) bool {
	return f.client.Acts && !f.path.Balanced() && !f.congested(now, stake) && !f.server.Spares(&f.watch)
}

// Needed reports whether the flow stands to gain from being watched.
func (f *Flow) Needed(now event.Time) bool {
	switch {
	case !f.client.Acts || f.hold.on:
		return true
	case !f.download() || f.path.Balanced():
		return min(f.aside, f.path.Watched) < spend.LeastProof
	default: // a pause does not make the sender's window smaller
		return f.client.account.Suspect(now) || float64(min(f.clean, f.path.Watched)) < spend.Proof(float64(f.volume.peak)/path.FullPacket)
	}
}

// Bulk reports that the sender's window, and not its application, sets the rate.
func (f *Flow) Bulk() bool { return f.server.Limits(&f.watch, f.out.Repaired > 0) }

// Reason says whether the flow is helped. It is empty if there is nothing to say.
func (f *Flow) Reason(now event.Time) event.Reason {
	account, stake := &f.client.account, f.stake()
	switch {
	case f.path.Balanced():
		return event.TwoWay
	case !f.download() && f.path.Bytes[event.LAN] > f.path.Bytes[event.WAN]:
		return event.Upload
	case !f.client.Acts:
		return event.Observing
	case f.congested(now, stake):
		return event.Congested
	case f.server.Response == event.Ignores && f.server.Spares(&f.watch):
		return event.IgnoresLoss
	case !account.MaySearch(f.occasion(), false) && f.foreign.Frequent():
		return event.CopiesUseless
	case f.lastRepair == 0 || now-f.lastRepair > helpedFor:
		return ""
	case account.Spent():
		return event.BudgetSpent
	}
	return event.Helping
}
