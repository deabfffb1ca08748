// Package tcp repairs what the last hop loses of a TCP download, in the manner of
// Snoop (Balakrishnan et al., 1995).
//
// A [Flow] has each downstream segment kept until the client acknowledges it. When a
// later one is acknowledged first, it has the segment sent again, and meanwhile holds
// back the ACKs that show the gap. It makes no packet and changes none. It drops only held
// ACKs that a later one has superseded, and ACKs that say nothing but that a copy of
// ours was needless (D-SACK).
//
// Like package engine, whose terms it uses, it has no clock and sees no payload.
package tcp

import "github.com/pemi-router/pemi-router/engine"

// Seq is a sequence number or a timestamp. Both wrap around.
type Seq uint32

// Before compares as RFC 1982 does.
func (s Seq) Before(other Seq) bool { return int32(s-other) < 0 }

func later(a, b Seq) Seq {
	if a.Before(b) {
		return b
	}
	return a
}

// Block is the sequence numbers from Start up to End.
type Block struct{ Start, End Seq }

func (b Block) contains(other Block) bool {
	return !other.Start.Before(b.Start) && !b.End.Before(other.End)
}

func (b Block) overlaps(other Block) bool {
	return b.Start.Before(other.End) && other.Start.Before(b.End)
}

// Segment is the header of one segment as it is on the wire: split a merged one first.
type Segment struct {
	From     engine.Side
	Seq, Ack Seq
	// Size counts the payload's bytes.
	Size               int
	SYN, FIN, RST, ACK bool
	// Marks holds the flags that echo congestion: AE, CWR and ECE.
	Marks uint8
	// Window is not scaled. It is only compared with zero, and with itself.
	Window uint16
	// TSval and TSecr are zero without the timestamps option.
	TSval, TSecr Seq
	// SACK holds Blocks blocks, in the option's order.
	SACK   [4]Block
	Blocks int
	// NoRoom and Crowded are as in [engine.Packet].
	NoRoom, Crowded bool
	// PassedBefore says of a segment that is [Flow.Unseen] that its original had reached the router.
	PassedBefore bool
}

// Span is the sequence numbers that the segment takes up.
func (s *Segment) Span() Block {
	end := s.Seq + Seq(s.Size)
	if s.SYN {
		end++
	}
	if s.FIN {
		end++
	}
	return Block{s.Seq, end}
}

// Pure reports an ACK that carries nothing else.
func (s *Segment) Pure() bool { return s.ACK && s.Size == 0 && !s.SYN && !s.FIN && !s.RST }

func (s *Segment) acknowledges(b Block) bool {
	if !s.Ack.Before(b.End) {
		return true
	}
	for _, sack := range s.SACK[:s.Blocks] {
		if sack.contains(b) {
			return true
		}
	}
	return false
}

// duplicate returns what arrived twice, if the ACK has a D-SACK block (RFC 2883).
func (s *Segment) duplicate() (Block, bool) {
	first := s.SACK[0]
	return first, s.Blocks > 0 && !s.Ack.Before(first.End) || s.Blocks > 1 && s.SACK[1].contains(first)
}
