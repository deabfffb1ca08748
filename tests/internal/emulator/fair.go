package emulator

import (
	"math"
	"slices"
	"time"
)

const (
	// codelInterval and quantum are the defaults of RFC 8290.
	codelInterval = 100 * time.Millisecond
	quantum       = 1514
)

// waiting is a frame in a fair queue.
type waiting struct {
	record Record
	digest uint64
	frame  []byte
}

// fairQueue is fq_codel (RFC 8290): a queue for each flow, served in turn, with
// new flows first. So a ping overtakes queued data, and a copy does not.
type fairQueue struct {
	target       time.Duration
	limit, bytes int
	flows        map[flowKey]*flowQueue
	fresh, old   []*flowQueue
	drop         func(waiting)
}

type flowKey struct {
	client   int
	protocol Protocol
	port     uint16
}

type flowQueue struct {
	frames         []waiting
	bytes, deficit int
	listed         bool

	// CoDel's state (RFC 8289).
	aboveUntil, nextDrop time.Duration
	drops, lastDrops     int
	dropping             bool
}

func (q *fairQueue) push(w waiting) {
	key := flowKey{w.record.Client, w.record.Protocol, w.record.Port}
	f := q.flows[key]
	if f == nil {
		f = &flowQueue{}
		q.flows[key] = f
	}
	if !f.listed {
		f.listed, f.deficit, q.fresh = true, quantum, append(q.fresh, f)
	}
	f.frames = append(f.frames, w)
	f.bytes += len(w.frame)
	for q.bytes += len(w.frame); q.bytes > q.limit; {
		q.drop(q.take(slices.MaxFunc(slices.Concat(q.fresh, q.old), func(a, b *flowQueue) int { return a.bytes - b.bytes })))
	}
}

func (q *fairQueue) take(f *flowQueue) waiting {
	w := f.frames[0]
	f.frames = f.frames[1:]
	f.bytes -= len(w.frame)
	q.bytes -= len(w.frame)
	return w
}

// pop returns the frame to send at now.
func (q *fairQueue) pop(now time.Duration) (waiting, bool) {
	for len(q.fresh)+len(q.old) > 0 {
		list := &q.fresh
		if len(q.fresh) == 0 {
			list = &q.old
		}
		switch f := (*list)[0]; {
		case f.deficit <= 0:
			f.deficit += quantum
			*list = (*list)[1:]
			q.old = append(q.old, f)
		case len(f.frames) == 0:
			*list = (*list)[1:]
			if f.listed = list == &q.fresh && len(q.old) > 0; f.listed {
				q.old = append(q.old, f)
			}
		default:
			w := q.take(f)
			if !f.mustDrop(now, now-w.record.Sent >= q.target && f.bytes > quantum) {
				f.deficit -= len(w.frame)
				return w, true
			}
			q.drop(w)
		}
	}
	return waiting{}, false
}

// mustDrop is CoDel: once frames have waited too long for a whole interval, it
// drops them at a rising rate.
func (f *flowQueue) mustDrop(now time.Duration, above bool) bool {
	switch {
	case !above:
		f.aboveUntil, f.dropping = 0, false
		return false
	case f.aboveUntil == 0:
		f.aboveUntil = now + codelInterval
		return false
	case now < f.aboveUntil, f.dropping && now < f.nextDrop:
		return false
	case f.dropping:
		f.drops++
	default:
		if f.drops -= f.lastDrops; f.drops < 2 || now-f.nextDrop > 16*codelInterval {
			f.drops = 1
		}
		f.dropping, f.lastDrops, f.nextDrop = true, f.drops, now
	}
	f.nextDrop += time.Duration(float64(codelInterval) / math.Sqrt(float64(f.drops)))
	return true
}
