package auto

import "github.com/pemi-router/pemi-router/engine/internal/event"

// An ACK that is full of old ranges shows no new gap. The receiver forgets them
// when the sender acknowledges an ACK, but some remember only their last few dozen,
// and on a fast line that news always comes too late. It is in time once the line has
// run empty, so ACKs are held until the sender has used up its window.

const (
	// staleRounds is how many round trips a queue's overflow may keep the ACKs full by itself.
	staleRounds = 6
	// A drain idles the line for a round trip, so each puts the next off by drainBackoff.
	drainBackoff = 4
)

// drain is the state of that remedy.
type drain struct {
	// full counts the packets since the ACKs had room.
	full int32
	// backoff is zero until the first drain.
	backoff float32
	on      bool
}

func (d *drain) packet(full bool) {
	if d.full = min(d.full+1, 1<<30); !full {
		d.full = 0
	}
}

func (d *drain) stale(window float64) bool {
	return float64(d.full) > staleRounds*float64(max(d.backoff, 1))*window
}

// draining starts, continues or ends a drain, and reports whether one is under way.
func (f *Flow) draining(now event.Time) bool {
	d := &f.drain
	if d.stale(f.window()) && !f.hold.on && f.client.MaxHold > 0 && f.watch.Bulk() && f.drainPays(now) {
		*d = drain{on: true, backoff: max(d.backoff, 1) * drainBackoff}
	}
	if d.on && !f.holdUntil(now, max(f.hold.began(now)+f.rtt(), f.path.LastPacket+f.client.link.Lag())) {
		f.release()
	}
	return d.on
}

// drainPays weighs the idle round trip against the losses that would go unseen, if
// the flow lasted as long again.
func (f *Flow) drainPays(now event.Time) bool {
	stake, account := f.stake(), &f.client.account
	if !f.active(now, stake) {
		return false
	}
	unseen := account.Losses.PerPacket() * float64(f.path.Watched)
	return account.Suspect(now) || f.drain.backoff == 0 && unseen*stake.Cut() > stake.Wait(stake.RTT)
}
