package analyze

import (
	"container/list"
	"net/netip"
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/engine"
)

// At either bound the longest-silent tuple of that kind makes room, so that a
// flood of other UDP cannot push QUIC flows out.
const (
	maxFlows      = 4096
	maxCandidates = 4096
)

// key is a trace's flow ID, or a capture's two ends in ascending order.
type key struct {
	id   uint64
	ends [2]netip.AddrPort
}

// tuple is a UDP four-tuple that may be QUIC. Its arrays are indexed by side.
type tuple struct {
	key   key
	place *list.Element
	// number counts QUIC flows from 1, and is 0 until the tuple is known as one.
	number      int
	ends        [2]netip.AddrPort
	version     string
	first, last engine.Time
	date        time.Time // of first
	datagrams   [2]uint64
	bytes       [2]uint64
	// run is nil until the engine is first fed.
	run *run

	captured captureState
	recorded *Recorded
}

func (t *tuple) count(from engine.Side, size int) {
	t.datagrams[from]++
	t.bytes[from] += uint64(size)
}

func (t *tuple) swapSides() {
	slices.Reverse(t.ends[:])
	slices.Reverse(t.datagrams[:])
	slices.Reverse(t.bytes[:])
}

// table holds the open tuples, least recently used first.
type table struct {
	tuples            map[key]*tuple
	flows, candidates list.List
	numbered, evicted int
	end               func(*tuple)
}

func (tb *table) init(end func(*tuple)) { tb.tuples, tb.end = map[key]*tuple{}, end }

// touch returns the tuple for k, which it adds if need be, as last seen at now.
func (tb *table) touch(k key, now engine.Time) *tuple {
	t := tb.tuples[k]
	if t == nil {
		if tb.candidates.Len() == maxCandidates {
			tb.remove(oldest(&tb.candidates))
		}
		t = &tuple{key: k, ends: k.ends, first: now}
		t.place = tb.candidates.PushBack(t)
		tb.tuples[k] = t
	}
	t.last = now
	tb.listOf(t).MoveToBack(t.place)
	return t
}

// confirm marks t as a QUIC flow.
func (tb *table) confirm(t *tuple) {
	if t.number != 0 {
		return
	}
	if tb.flows.Len() == maxFlows {
		tb.evicted++
		tb.remove(oldest(&tb.flows))
	}
	tb.candidates.Remove(t.place)
	tb.numbered++
	t.number, t.place = tb.numbered, tb.flows.PushBack(t)
}

// expire ends the tuples that were last seen before limit.
func (tb *table) expire(limit engine.Time) {
	for _, l := range []*list.List{&tb.flows, &tb.candidates} {
		for l.Len() > 0 && oldest(l).last < limit {
			tb.remove(oldest(l))
		}
	}
}

// drain ends every tuple, the flows in order of their numbers.
func (tb *table) drain() {
	rest := make([]*tuple, 0, len(tb.tuples))
	for _, t := range tb.tuples {
		rest = append(rest, t)
	}
	slices.SortFunc(rest, func(a, b *tuple) int { return a.number - b.number })
	for _, t := range rest {
		tb.remove(t)
	}
}

func (tb *table) remove(t *tuple) {
	tb.listOf(t).Remove(t.place)
	delete(tb.tuples, t.key)
	tb.end(t)
}

func (tb *table) listOf(t *tuple) *list.List {
	if t.number == 0 {
		return &tb.candidates
	}
	return &tb.flows
}

func oldest(l *list.List) *tuple { return l.Front().Value.(*tuple) }
