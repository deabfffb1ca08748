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
