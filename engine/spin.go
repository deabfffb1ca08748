package engine

import "time"

// spinProof is how many edges in a row must alternate between the two ends
// before the bit is believed. An end that sets it at random, as Firefox does,
// manages each with a chance of one half at best.
const spinProof = 16

// spinBit reads round trips from the latency spin bit (RFC 9000, Section 17.4).
type spinBit struct {
	seen, value [2]bool
	lastEdge    Time
	lastFrom    Side
	streak      int
}

// observe returns the round trip to p.From, if p completes one.
func (s *spinBit) observe(now Time, p Packet) (rtt time.Duration, ok bool) {
	edge := s.seen[p.From] && s.value[p.From] != p.Spin
	s.seen[p.From], s.value[p.From] = true, p.Spin
	if !edge {
		return 0, false
	}
	if p.From == s.lastFrom {
		s.streak = 0
	} else {
		s.streak = min(s.streak+1, spinProof)
	}
	rtt = now - s.lastEdge
	s.lastEdge, s.lastFrom = now, p.From
	return rtt, s.streak == spinProof && rtt > 0
}
