package datapath

import (
	"container/heap"

	"github.com/pemi-router/pemi-router/engine"
)

// timer is a flow's deadline. Most packets put it off, so the heap goes on
// sorting by an earlier time until the flow comes to the top.
type timer struct {
	due engine.Time
	// position is one more than the index in the heap, or zero.
	position int
}

type timerEntry struct {
	at   engine.Time // not after the flow's deadline
	flow *flow
}

// timers orders the flows that have a deadline.
type timers struct{ entries []timerEntry }

// set moves the flow's deadline, which may be never.
func (t *timers) set(f *flow, due engine.Time) {
	f.timer.due = due
	switch i := f.timer.position - 1; {
	case due == never:
		if i >= 0 {
			heap.Remove(t, i)
		}
	case i < 0:
		heap.Push(t, f)
	case due < t.entries[i].at:
		t.entries[i].at = due
		heap.Fix(t, i)
	}
}

// next returns the earliest deadline, which is then that of first.
func (t *timers) next() engine.Time {
	for len(t.entries) > 0 {
		top := &t.entries[0]
		if top.at == top.flow.timer.due {
			return top.at
		}
		top.at = top.flow.timer.due
		heap.Fix(t, 0)
	}
	return never
}

func (t *timers) first() *flow { return t.entries[0].flow }

func (t *timers) Len() int           { return len(t.entries) }
func (t *timers) Less(i, j int) bool { return t.entries[i].at < t.entries[j].at }

func (t *timers) Swap(i, j int) {
	e := t.entries
	e[i], e[j] = e[j], e[i]
	e[i].flow.timer.position, e[j].flow.timer.position = i+1, j+1
}

func (t *timers) Push(x any) {
	f := x.(*flow)
	t.entries = append(t.entries, timerEntry{f.timer.due, f})
	f.timer.position = len(t.entries)
}

func (t *timers) Pop() any {
	last := len(t.entries) - 1
	f := t.entries[last].flow
	t.entries[last], f.timer.position = timerEntry{}, 0
	t.entries = t.entries[:last]
	return f
}
