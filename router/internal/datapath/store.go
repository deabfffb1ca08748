package datapath

import (
	"slices"
	"sync"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/netstack/tunnel"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

const allPackets = ^engine.PacketID(0)

// bufferSizes fit a reply, a full packet and a jumbo frame. Larger datagrams
// are never stored.
var bufferSizes = [...]int{256, 1536, 9472}

// buffer is one stored datagram.
type buffer struct {
	piece tunnel.Piece
	bytes []byte
	class int
}

// store lends buffers, and counts what is out.
type store struct {
	pools                      [len(bufferSizes)]sync.Pool
	bufferedBytes, heldReplies int
}

// withinShare says whether a client that uses own of a resource, of which total
// is in use, may have need more. It may while it uses less than is left, so one
// client gets half at most, and there is always some for the next.
func withinShare(need, own, total, limit int) bool {
	return total+need <= limit && own < limit-total
}

// classFor returns the size class for an IP packet, or -1.
func classFor(size int) int {
	return slices.IndexFunc(bufferSizes[:], func(capacity int) bool { return size <= capacity })
}

// hasRoom says whether an IP packet could be kept or held.
func (l *loop) hasRoom(f *flow, from engine.Side, size int) bool {
	s, c, limits := &l.store, f.client, &l.opts.Limits
	class := classFor(size)
	switch {
	case class < 0 || !withinShare(bufferSizes[class], c.bufferedBytes, s.bufferedBytes, limits.BufferedBytes):
		l.count(bufferLimit, 1)
		return false
	case from != f.sender && !withinShare(1, c.heldReplies, s.heldReplies, limits.HeldReplies):
		l.count(heldLimit, 1)
		return false
	}
	return true
}

// copyOut copies datagram i of the arrival into a buffer charged to c.
func (l *loop) copyOut(c *client, i int) *buffer {
	a := &l.arrival
	b := l.borrow(c, len(a.frame.Packet)-a.size+len(a.frame.Payload(&a.udp, i, i+1)))
	b.piece = a.frame.Cut(b.bytes, &a.udp, i, i+1)
	return b
}

func (l *loop) borrow(c *client, size int) *buffer {
	class := classFor(size)
	b, _ := l.store.pools[class].Get().(*buffer)
	if b == nil {
		b = &buffer{class: class, bytes: make([]byte, bufferSizes[class])}
	}
	c.bufferedBytes += bufferSizes[class]
	l.store.bufferedBytes += bufferSizes[class]
	return b
}

func (l *loop) giveBack(c *client, b *buffer) {
	c.bufferedBytes -= bufferSizes[b.class]
	l.store.bufferedBytes -= bufferSizes[b.class]
	l.store.pools[b.class].Put(b)
}

func (l *loop) forgetKept(f *flow, before engine.PacketID) {
	for f.kept.len() > 0 && f.kept.oldest().id < before {
		l.giveBack(f.client, f.kept.takeOldest())
	}
	if before == allPackets && f.tcp != nil {
		l.forgetAside(f)
	}
}

func (l *loop) forgetAside(f *flow) {
	for _, e := range f.tcp.aside {
		l.giveBack(f.client, e.buffer)
	}
	f.tcp.aside = nil
}

// stored returns the packet that was kept under this ID, or nil.
func (f *flow) stored(id engine.PacketID) *buffer {
	if f.tcp != nil {
		for _, e := range f.tcp.aside {
			if e.id == id {
				return e.buffer
			}
		}
	}
	return f.kept.find(id)
}

func (l *loop) resend(f *flow, id engine.PacketID) bool {
	b := f.stored(id)
	if b == nil {
		return false
	}
	frame := b.piece.Frame()
	if f.sender == engine.WAN {
		l.share.copies += int64(len(frame.Packet) + linkHeader)
	}
	l.meterCopy(f.client, len(frame.Packet))
	l.write(frame)
	return true
}

func (l *loop) hold(f *flow, id engine.PacketID, b *buffer) {
	f.held.put(id, b)
	f.client.heldReplies++
	l.store.heldReplies++
	l.tally(f, &report.Traffic{Held: 1})
}

func (l *loop) release(f *flow, id engine.PacketID) {
	b := f.held.take(id)
	if b == nil {
		return
	}
	l.write(b.piece.Frame())
	l.endHold(f.client, b)
}

// forgetHeld drops the ACKs that a later one has superseded.
func (l *loop) forgetHeld(f *flow, before engine.PacketID) {
	for f.held.len() > 0 && f.held.oldest().id < before {
		l.endHold(f.client, f.held.takeOldest())
	}
}

func (l *loop) endHold(c *client, b *buffer) {
	c.heldReplies--
	l.store.heldReplies--
	l.giveBack(c, b)
}
