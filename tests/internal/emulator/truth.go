package emulator

import (
	"slices"
	"sync"
)

// maxRecords bounds the truth at about 40 MB, which is minutes of the paper's
// link. Beyond it the links work on, but nothing more is recorded.
const maxRecords = 1 << 19

// truth collects the records of both hops.
type truth struct {
	mu      sync.Mutex
	records []Record
	seen    map[payloadKey]payloadState // touched only by the emulator's thread
}

type payloadKey struct {
	digest    uint64
	hop       Hop
	direction Direction
}

type payloadState struct {
	first     int
	delivered bool
}

func newTruth() *truth { return &truth{seen: map[payloadKey]payloadState{}} }

func (t *truth) markCopy(r *Record, digest uint64) {
	if state, ok := t.seen[payloadKey{digest, r.Hop, r.Direction}]; ok && r.Protocol == UDP {
		r.Copy, r.Original, r.Needed = true, state.first, !state.delivered
	}
}

func (t *truth) add(r Record, digest uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.records) == maxRecords {
		return
	}
	if r.Protocol == UDP && (!r.Copy || r.Needed) {
		state := payloadState{first: len(t.records), delivered: r.Fate == Delivered}
		if r.Copy {
			state.first = r.Original
		}
		t.seen[payloadKey{digest, r.Hop, r.Direction}] = state
	}
	t.records = append(t.records, r)
}

func (t *truth) snapshot() []Record {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Clone(t.records)
}
