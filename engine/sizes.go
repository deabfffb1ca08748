package engine

const (
	// rangeBytes is what one more range adds to an ACK frame: a gap and a
	// length, each one byte when small (RFC 9000, Section 19.3.1).
	rangeBytes = 2
	// maxBareReply is the largest datagram that may hold only an ACK.
	maxBareReply = 160
	// floorWindow is how many replies a low size is remembered for, at least.
	floorWindow = 1024
	// proofReplies in a row below the floor show that it has fallen.
	proofReplies = 3
	// blindAfter is how many replies of one size prove that they are padded.
	// Unpadded ones grow long before, as the packet numbers do.
	blindAfter = 200
)

// replySizes follows the floor: the size of a reply that holds only an ACK
// frame and shows no hole that we are searching. The fields of that frame add a
// byte now and then, so the floor is a minimum over many replies, and every two
// bytes above it may be a hole.
type replySizes struct {
	current, previous int // minima; zero: none
	count             int
	// lower counts the datagrams in a row below the floor; last is the latest.
	lower, last int
	// whole is what the floor was before holes raised it; zero if none have.
	whole  int
	fall   fall
	varied bool
	seen   int
}

// fall is a drop of the floor by more than a range, which is undone if replies
// are back within a few datagrams: those were no ACKs.
type fall struct{ from, whole, trial int }

func (s *replySizes) floor() int {
	if s.previous == 0 || s.current != 0 && s.current < s.previous {
		return s.current
	}
	return s.previous
}

// holes is how many holes a reply of this size can show, at most.
func (s *replySizes) holes(size int) int { return max(size-s.floor(), 0) / rangeBytes }

// holdsAck tells replies from the smaller datagrams in which some receivers send
// a flow-control frame alone. Those come singly or in unequal pairs, whereas a receiver
// that has dropped old ranges stays low. sure is other evidence of an ACK.
func (s *replySizes) holdsAck(size int, sure bool) bool {
	s.reviewFall(size)
	floor, whole := s.floor(), s.whole
	if size >= floor {
		s.lower = 0
		return true
	}
	if s.lower++; s.lower > 1 && (size-s.last < -1 || size-s.last > rangeBytes) {
		s.lower = 1
	}
	expected := s.whole != 0 && size >= s.whole && floor-size <= 2*rangeBytes
	// An equal pair below the size with no hole is the receiver's own probes.
	settled, same := min(size, s.last), size == s.last && s.whole != 0 && size >= s.whole-1
	s.last = size
	switch {
	case sure || expected || s.seen < proofReplies || size == floor-1:
		s.reset(size)
	case s.lower >= proofReplies || s.lower > 1 && same:
		s.reset(settled)
	}
	if floor-s.floor() > rangeBytes && s.fall.trial == 0 && s.seen >= proofReplies {
		s.fall = fall{floor, whole, proofReplies}
	}
	return size >= s.floor()
}

func (s *replySizes) reviewFall(size int) {
	if s.fall.trial == 0 {
		return
	}
	if s.fall.trial--; size == s.fall.from || size == s.fall.from+1 {
		s.reset(s.fall.from)
		s.whole, s.fall = s.fall.whole, fall{}
	}
}

// observe takes a reply. One that may show a hole cannot raise the floor.
func (s *replySizes) observe(size int, clean bool) {
	if floor := s.floor(); floor != 0 && size != floor && size-floor <= 2*rangeBytes {
		s.varied = true
	}
	s.seen = min(s.seen+1, blindAfter)
	if !clean {
		return
	}
	if s.count++; s.count > floorWindow {
		s.previous, s.current, s.count = s.current, 0, 0
	}
	if s.current == 0 || size < s.current {
		s.current = size
	}
}

// raise lifts the floor over the holes in a reply, which will stay open.
func (s *replySizes) raise(size int) { s.lift(s.floor() + s.holes(size)*rangeBytes) }

func (s *replySizes) lift(floor int) {
	if s.whole == 0 {
		s.whole = s.floor()
	}
	s.reset(floor)
}

func (s *replySizes) reset(size int) {
	if size <= s.whole {
		s.whole = 0
	}
	s.current, s.previous, s.count, s.lower = size, 0, 0, 0
}

// blind reports that sizes say nothing about this receiver.
func (s *replySizes) blind() bool { return s.seen == blindAfter && !s.varied }
