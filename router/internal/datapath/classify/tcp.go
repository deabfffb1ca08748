package classify

import (
	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/engine/tcp"
	"github.com/pemi-router/pemi-router/netstack/packet"
)

// Segment is what the repairer is told of part i of t, which was merged from segments
// of size bytes. A size of zero says that t was not.
func Segment(from engine.Side, t *packet.TCP, size, i int) tcp.Segment {
	s := tcp.Segment{
		From: from, Seq: tcp.Seq(t.Seq), Ack: tcp.Seq(t.Ack), Size: t.Size, Window: t.Window,
		SYN: t.Flags&packet.SYN != 0, FIN: t.Flags&packet.FIN != 0, RST: t.Flags&packet.RST != 0, ACK: t.Flags&packet.ACK != 0,
		Marks: uint8(t.Flags / packet.ECE), TSval: tcp.Seq(t.TSval), TSecr: tcp.Seq(t.TSecr), Blocks: t.Blocks,
	}
	for i, edges := range t.SACK[:t.Blocks] {
		s.SACK[i] = tcp.Block{Start: tcp.Seq(edges[0]), End: tcp.Seq(edges[1])}
	}
	if size > 0 {
		left := t.Size - i*size
		s.Seq, s.Size, s.FIN = s.Seq+tcp.Seq(i*size), min(size, left), s.FIN && left <= size
	}
	return s
}
