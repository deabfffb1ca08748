package emulator

import (
	"slices"
	"sync"
)

// maxRecords bounds the truth at about 200 MB of one download.
// Beyond it the links work on, but nothing more is recorded.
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
	first           int // index of the first record
	sent, delivered int // only the second counts copies
}

func newTruth() *truth { return &truth{seen: map[payloadKey]payloadState{}} }

// markCopy knows a copy by the router sending a payload more often than it got
// it. Ends repeat some datagrams themselves, such as the one that closes, and TCP
// senders retransmit: only with both hops emulated can these be told from copies.
func (t *truth) markCopy(r *Record, digest uint64) {
	if !r.Data || !r.leavesRouter() {
		return
	}
	out, in := t.seen[payloadKey{digest, r.Hop, r.Direction}], t.seen[payloadKey{digest, LAN + WAN - r.Hop, r.Direction}]
	if out.sent > 0 && out.sent >= in.delivered {
		r.Copy, r.Original, r.Needed = true, out.first, out.delivered == 0
	}
}

func (t *truth) add(r Record, digest uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.records) == maxRecords {
		return
	}
	if r.Data {
		key := payloadKey{digest, r.Hop, r.Direction}
		state, ok := t.seen[key]
		if !ok {
			state.first = len(t.records)
		}
		if !r.Copy {
			state.sent++
		}
		if r.Fate == Delivered {
			state.delivered++
		}
		t.seen[key] = state
	}
	t.records = append(t.records, r)
}

func (t *truth) snapshot() []Record {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Clone(t.records)
}
