// Package response tells whether a sender slows down when it hears of a loss,
// from its rate in the round trips that follow. It knows nothing of repairs.
package response

import (
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
	"github.com/pemi-router/pemi-router/engine/internal/path"
)

const (
	// A cut shows within answerRounds: one for the news to travel, one for a queue to
	// drain, two to measure the rate, and the one that was under way.
	answerRounds = 5
	// fall is between CUBIC's cut to 0.7 (RFC 9438) and the dip in BBR's cycle, to 0.88.
	fall = 0.8
	// A cut lasts, unlike a stall or the end of a download. So no round counts as
	// less than dip, and one alone makes no fall.
	dip = 0.65
	// leastRound keeps a late wake-up of ours from passing for a change of rate.
	leastRound = 20 * time.Millisecond
	// A burst of over bulkPackets is a download, not a frame or a part of a page.
	bulkPackets = 256
	// A sender that fills a link paces its packets in steps far shorter than longestPacing.
	longestPacing = 10 * time.Millisecond
)

// Watch follows one flow's rate. The zero value is ready.
type Watch struct {
	// The round that is under way, and the packets a second of the one before.
	began                   event.Time
	bytes, paused, previous float32
	// highest is the rate at its best over two rounds, since the loss in question.
	highest float32
	// burst counts the packets since the sender ran out of data, seen all of them,
	// and sinceLoss those since the last loss.
	burst, seen, sinceLoss int32
	largest                uint16
	// short describes the last packet. A steady round had few pauses, unlike one of frames.
	short, steady bool
	// rounds is what is left of answerRounds; telling says that no fall would mean something.
	rounds  int8
	telling bool
	// shrugs counts the losses in a row with no fall. Each flow fills the queue anew.
	shrugs int8
}

// Packet takes a packet and the pause before it. A pause ends a burst if it is
// long, or follows a short packet and exceeds the usual one.
func (w *Watch) Packet(now event.Time, size int, pause time.Duration, p *path.Path, server *Server) (fell bool) {
	if pause > p.Retention() || w.short && pause > 2*p.FlowletTimeout() {
		w.Interrupt()
	}
	if pause > longestPacing {
		w.paused += float32(pause)
	}
	if size > path.MaxBarePacket {
		w.largest = uint16(min(max(int(w.largest), size), path.FullPacket))
		w.short = size < int(w.largest)*3/4
	}
	if w.burst == 0 {
		w.began, w.bytes, w.previous, w.paused = now, 0, 0, 0
	}
	const most = 1 << 30
	w.burst, w.seen, w.sinceLoss = min(w.burst+1, most), min(w.seen+1, most), min(w.sinceLoss+1, most)
	if elapsed := now - w.began; elapsed >= max(p.EndToEnd(), leastRound) {
		fell = w.endRound(w.bytes/path.FullPacket/float32(elapsed.Seconds()), server)
		w.steady = w.paused < float32(elapsed)/3
		w.began, w.bytes, w.paused = now, 0, 0
	}
	w.bytes += float32(size)
	return fell
}

// endRound takes a round trip's rate, and looks for a fall if a loss is in question.
func (w *Watch) endRound(rate float32, server *Server) (fell bool) {
	level := (rate + w.previous) / 2
	low := (max(rate, dip*w.highest) + max(w.previous, dip*w.highest)) / 2
	w.previous = rate
	switch {
	case w.rounds == 0:
		w.highest = level
	case low < fall*w.highest:
		w.rounds, w.shrugs, w.highest = 0, 0, level
		server.fell()
		return true
	default:
		w.highest = max(w.highest, level)
		if w.rounds--; w.rounds == 0 && w.telling {
			w.shrugs = min(w.shrugs+1, shrugs)
			server.shrugged(w.shrugs)
		}
	}
	return false
}

// Interrupt ends the burst, and with it any question.
func (w *Watch) Interrupt() { w.burst, w.rounds = 0, 0 }

// Bulk reports that the sender has had more to send for a good while.
func (w *Watch) Bulk() bool { return w.burst > bulkPackets }

// Asking reports that the answer to a loss is still to come.
func (w *Watch) Asking() bool { return w.rounds > 0 }

// Heard takes a gap that the sender will hear of, and whether it was likely a loss.
//
// Keeping up the rate tells something only if losses come too thick for a sender
// that cuts: that needs 2W²/3 packets to regain a window of W. Nor must they be the
// numbers that a sender skips, at intervals that double. During a test no copy tells
// one kind of gap from another, so all count; a wrong finding soon undoes itself.
func (w *Watch) Heard(loss bool, window float64, server *Server) {
	loss = loss || server.testing
	if w.Bulk() && w.rounds == 0 {
		w.rounds = answerRounds
		w.telling = loss && w.steady && float64(w.sinceLoss) < window*window/3 && w.sinceLoss < w.seen/4
	}
	if loss {
		w.sinceLoss = 0
	}
}
