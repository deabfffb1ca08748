package analyze

import (
	"container/list"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/router/internal/datapath/classify"
)

// A tuple that falls silent goes to sleep, and gives most of its memory back.
// Beyond either bound the longest silent makes room. Each class is counted apart,
// so that a flood of one cannot push out another.
const (
	sleepAfter = 2 * time.Second
	maxAsleep  = 1024
	maxAwake   = 16384
)

// bounds say when a tuple leaves the table.
type bounds struct {
	mostAwake, mostAsleep int
	silence               time.Duration
}

// key is a trace's flow ID, or a capture's two ends in ascending order.
type key struct {
	id   uint64
	ends [2]netip.AddrPort
	tcp  bool
}

// keyOf also returns the index of src among the key's ends.
func keyOf(src, dst netip.AddrPort, tcp bool) (key, engine.Side) {
	if src.Compare(dst) > 0 {
		return key{ends: [2]netip.AddrPort{dst, src}, tcp: tcp}, 1
	}
	return key{ends: [2]netip.AddrPort{src, dst}, tcp: tcp}, 0
}

type class uint8

const (
	unproven class = iota
	quicFlow
	tcpFlow
	classes
)

// tuple is a four-tuple of TCP, or of UDP that may be QUIC. Its arrays are indexed by side.
type tuple struct {
	key    key
	serial uint64 // unique among all tuples
	queue  *list.List
	place  *list.Element
	// number counts flows from 1, and is 0 until the tuple is known as one.
	number int
	// closed says that a TCP connection has ended, so that it need not sleep.
	tcp, closed bool
	ends        [2]netip.AddrPort
	version     string
	first, last engine.Time
	date        time.Time // of first
	datagrams   [2]uint64
	bytes       [2]uint64
	// run is nil until the engine is first fed.
	run *run

	// A capture's classifier takes the key's two ends, in order, for its sides,
	// since the LAN end is not known at first.
	classifier classify.Flow
	clock      clock
	stream     *stream // nil unless TCP
	recorded   *Recorded
	// interrupted says that nothing has been heard of the flow since a trace's last gap.
	interrupted bool
	// recordedRTT holds the estimates of the router that made a trace.
	recordedRTT [2]mean
}

func (t *tuple) count(from engine.Side, size int) {
	t.datagrams[from]++
	t.bytes[from] += uint64(size)
}

func (t *tuple) size() uint64 { return t.bytes[0] + t.bytes[1] }

// suspend says that packets may go unseen from now on.
func (t *tuple) suspend(now engine.Time) {
	if t.run != nil {
		t.run.suspend(now)
	}
}

func (t *tuple) class() class {
	switch {
	case t.number == 0:
		return unproven
	case t.tcp:
		return tcpFlow
	}
	return quicFlow
}

func (t *tuple) sideOf(end netip.AddrPort) engine.Side {
	if t.ends[engine.LAN] == end {
		return engine.LAN
	}
	return engine.WAN
}

func (t *tuple) swapSides() {
	slices.Reverse(t.ends[:])
	slices.Reverse(t.datagrams[:])
	slices.Reverse(t.bytes[:])
}

// table holds the open tuples. Each is in one queue, by its class and whether it
// is awake, the longest silent first.
type table struct {
	bounds
	tuples        map[key]*tuple
	awake, asleep [classes]list.List
	serial        uint64
	numbered      int
	// evicted counts the tuples that ended for lack of room.
	evicted [classes]int
	// doze is told when a tuple falls asleep, and end when it leaves.
	doze, end func(*tuple)
}

func newTable(doze, end func(*tuple)) *table {
	return &table{tuples: map[key]*tuple{}, doze: doze, end: end}
}

// touch returns the tuple for k, which it adds if need be, as last seen at now.
func (tb *table) touch(k key, now engine.Time) *tuple {
	t := tb.tuples[k]
	if t == nil {
		tb.serial++
		t = &tuple{key: k, serial: tb.serial, tcp: k.tcp, ends: k.ends, first: now}
		tb.tuples[k] = t
	}
	t.last, t.interrupted = now, false
	tb.enqueue(t, false)
	return t
}

// confirm marks t as a flow.
func (tb *table) confirm(t *tuple) {
	if t.number == 0 {
		tb.numbered++
		t.number = tb.numbered
		tb.enqueue(t, false)
	}
}

// enqueue moves t to the back of the queue that it now belongs in.
func (tb *table) enqueue(t *tuple, asleep bool) {
	queue, room := &tb.awake[t.class()], tb.mostAwake
	if asleep {
		queue, room = &tb.asleep[t.class()], tb.mostAsleep
	}
	if queue == t.queue {
		queue.MoveToBack(t.place)
		return
	}
	if queue.Len() == room {
		tb.evicted[t.class()]++
		tb.remove(oldest(queue))
	}
	if t.queue != nil {
		t.queue.Remove(t.place)
	}
	t.queue, t.place = queue, queue.PushBack(t)
}

// interrupt calls tell for each awake tuple that has been touched since the last call.
// Those are at the back of their queues, so it costs no more than touching them did.
func (tb *table) interrupt(tell func(*tuple)) {
	for class := range classes {
		for e := tb.awake[class].Back(); e != nil; e = e.Prev() {
			t := e.Value.(*tuple)
			if t.interrupted {
				break
			}
			t.interrupted = true
			tell(t)
		}
	}
}

// age ends the tuples that have been silent for too long, and puts those to
// sleep that have been for a little while.
func (tb *table) age(now engine.Time) {
	for class := range classes {
		awake, asleep := &tb.awake[class], &tb.asleep[class]
		for awake.Len() > 0 && now-oldest(awake).last > min(sleepAfter, tb.silence) {
			if t := oldest(awake); t.closed {
				tb.remove(t)
			} else {
				tb.doze(t)
				tb.enqueue(t, true)
			}
		}
		for asleep.Len() > 0 && now-oldest(asleep).last > tb.silence {
			tb.remove(oldest(asleep))
		}
	}
}

// drain ends every tuple, the flows in order of their numbers.
func (tb *table) drain() {
	for _, t := range slices.SortedFunc(maps.Values(tb.tuples), func(a, b *tuple) int { return a.number - b.number }) {
		tb.remove(t)
	}
}

func (tb *table) remove(t *tuple) {
	t.queue.Remove(t.place)
	delete(tb.tuples, t.key)
	tb.end(t)
}

func oldest(l *list.List) *tuple { return l.Front().Value.(*tuple) }
