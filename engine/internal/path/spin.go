package path

import (
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
)

// spinProof is how many edges in a row must alternate between the two ends, at
// the pace of the round trip, before the bit is believed. An end that sets it at
// random, as Firefox does, makes edges at the pace of its packets.
const spinProof = 16

// spinBit reads round trips from the latency spin bit (RFC 9000, Section 17.4).
type spinBit struct {
	seen, value [2]bool
	lastEdge    [2]event.Time
	lastFrom    event.Side
	streak      int
}

// observe returns the round trip to p.From, if p completes one.
func (s *spinBit) observe(now event.Time, p event.Packet, endToEnd time.Duration) (rtt time.Duration, ok bool) {
	edge := s.seen[p.From] && s.value[p.From] != p.Spin
	s.seen[p.From], s.value[p.From] = true, p.Spin
	if !edge {
		return 0, false
	}
	if p.From == s.lastFrom || now-s.lastEdge[p.From] < endToEnd/2 {
		s.streak = 0
	} else {
		s.streak = min(s.streak+1, spinProof)
	}
	rtt = now - s.lastEdge[p.From.Other()]
	s.lastEdge[p.From], s.lastFrom = now, p.From
	return rtt, s.streak == spinProof && rtt > 0
}
