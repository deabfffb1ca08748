package response

import "github.com/pemi-router/pemi-router/engine/internal/event"

const (
	// A full queue hides one cut or two, so a sender must shrug off more in a row.
	// A rate also dips for other reasons, so that belief survives one fall.
	shrugs, falls = 3, 2
	// A sender whose losses are all repaired never shows its response. Losses are
	// let through to find out once the copies have cost as much as the cut would,
	// which at worst doubles that cost. A copy counts as copyCost of a packet.
	copyCost = 0.5
	// Each test that ends in a cut puts the next off by testBackoff, up to mostBackoff.
	testBackoff, mostBackoff = 4, 256
	// A user who waits for the answer makes it worth hurry times as much.
	hurry = 16
)

// Server is what the flows from one sender have shown. The zero value is ready.
type Server struct {
	Response event.Response
	// copies counts those for bulk flows since the sender last slowed down.
	copies, backoff float32
	testing         bool
	// falls counts those in a row.
	falls int8
}

// Copied counts copies for a bulk flow, to which a cut would cost so many packets.
func (s *Server) Copied(copies, cut float64, hurried bool) {
	s.copies += float32(copies)
	if hurried {
		cut /= hurry
	}
	s.testing = s.testing || float64(s.copies*copyCost) >= cut*float64(max(s.backoff, 1))
}

func (s *Server) shrugged(inARow int8) {
	if s.falls = 0; inARow == shrugs {
		s.Response = event.Ignores
	}
}

func (s *Server) fell() {
	if s.falls = min(s.falls+1, falls); s.Response == event.Ignores && s.falls < falls {
		return
	}
	if s.testing {
		s.backoff = min(max(s.backoff, 1)*testBackoff, mostBackoff)
	}
	s.Response, s.copies, s.testing = event.Slows, 0, false
}

// Spares reports that the flow's next loss should be left to its sender: the
// sender ignores losses, or is being tested with one at a time.
func (s *Server) Spares(w *Watch) bool {
	return w.Bulk() && w.steady && (s.Response == event.Ignores || s.testing && !w.Asking())
}

// Limits reports that the sender's window, and not its application, sets the flow's
// rate. A flow that pauses is taken for frames, unless unrepaired losses explain the pauses.
func (s *Server) Limits(w *Watch, repaired bool) bool {
	return w.Bulk() && (w.steady || s.Response == event.Slows && !repaired)
}
