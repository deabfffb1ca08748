package trace

import (
	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/engine/tcp"
)

// TCP is the header of a [Segment].
type TCP struct {
	Seq uint32 `json:"seq"`
	Ack uint32 `json:"ack"`
	SYN bool   `json:"syn,omitzero"`
	FIN bool   `json:"fin,omitzero"`
	RST bool   `json:"rst,omitzero"`
	// NoACK says that the ACK flag is clear.
	NoACK bool `json:"no_ack,omitzero"`
	// Marks is the flags AE, CWR and ECE, as 4, 2 and 1.
	Marks  uint8       `json:"marks,omitzero"`
	Window uint16      `json:"window"`
	TSval  uint32      `json:"tsval,omitzero"`
	TSecr  uint32      `json:"tsecr,omitzero"`
	SACK   [][2]uint32 `json:"sack,omitempty"`
	// Passed is [tcp.Segment.PassedBefore].
	Passed bool `json:"passed,omitzero"`
}

// SetSegment fills in the fields that s determines.
func (r *Record) SetSegment(s *tcp.Segment) {
	r.Type, r.Size, r.Crowded, r.Direction = Segment, s.Size, s.Crowded, Down
	if s.From == engine.LAN {
		r.Direction = Up
	}
	r.TCP = &TCP{
		Seq: uint32(s.Seq), Ack: uint32(s.Ack), SYN: s.SYN, FIN: s.FIN, RST: s.RST, NoACK: !s.ACK,
		Marks: s.Marks, Window: s.Window, TSval: uint32(s.TSval), TSecr: uint32(s.TSecr), Passed: s.PassedBefore,
	}
	for _, block := range s.SACK[:s.Blocks] {
		r.TCP.SACK = append(r.TCP.SACK, [2]uint32{uint32(block.Start), uint32(block.End)})
	}
}

// Segment returns what the repairer was told of a record of type [Segment].
func (r *Record) Segment() tcp.Segment {
	h := r.TCP
	s := tcp.Segment{
		From: engine.WAN, Seq: tcp.Seq(h.Seq), Ack: tcp.Seq(h.Ack), Size: r.Size, SYN: h.SYN, FIN: h.FIN, RST: h.RST, ACK: !h.NoACK,
		Marks: h.Marks, Window: h.Window, TSval: tcp.Seq(h.TSval), TSecr: tcp.Seq(h.TSecr), Crowded: r.Crowded, PassedBefore: h.Passed,
	}
	if r.Direction == Up {
		s.From = engine.LAN
	}
	s.Blocks = min(len(h.SACK), len(s.SACK))
	for i, edges := range h.SACK[:s.Blocks] {
		s.SACK[i] = tcp.Block{Start: tcp.Seq(edges[0]), End: tcp.Seq(edges[1])}
	}
	return s
}
