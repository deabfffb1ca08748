package engine

import "time"

// heldReplies is the replies that the caller is storing for us.
type heldReplies struct {
	first, next PacketID
	until       Time
	// run is how many replies at a time are released newest first.
	run int
}

func (h *heldReplies) len() int { return int(h.next - h.first) }

// hold holds the reply p if it can. The first of a batch sets how long all wait
// and how they are reordered.
func (f *Flow) hold(now Time, p Packet, limit time.Duration, run int) Decision {
	h := &f.held
	limit = min(limit, f.client.cfg.MaxHold)
	if p.NoRoom || limit <= 0 || h.len() >= MaxHeld {
		f.release()
		return Decision{}
	}
	if h.len() == 0 {
		h.until, h.run = now+limit, run
	}
	h.next++
	f.status.Held++
	return Decision{Hold: true, ID: h.next - 1}
}

func (f *Flow) release() {
	h := &f.held
	for h.len() > 0 {
		end := h.first + PacketID(min(h.run, h.len()))
		for id := end; id > h.first; id-- {
			f.act(Action{Verb: Release, ID: id - 1})
		}
		h.first = end
	}
}

// holdLimit is how long replies may wait for the search. It is wary until the
// client has shown loss: a hole that we cannot fill should reach the sender soon.
func (f *Flow) holdLimit(now Time) time.Duration {
	s := &f.holes.search
	switch {
	case f.lapse.active:
	case !s.running() || s.exposed || !f.maySearch(now):
		return 0
	case f.expectsLoss(now):
	case f.credit() <= startingCredit/4 || !s.plain && !s.confirmed && !f.young():
		return 0
	case f.credit() < startingCredit*2/3:
		return s.began + 2*f.client.lag.predict(now).latest() - now // time for the first copies only
	}
	// The sender's probe timeout starts with the last packet that it could
	// send, and lasts a round trip and the receiver's reply delay.
	return f.endToEnd() + assumedReplyDelay/2
}

// young reports a flow that is probably in slow start, where a loss costs most.
func (f *Flow) young() bool {
	const packets = 500
	return f.status.Datagrams[WAN] < packets
}
