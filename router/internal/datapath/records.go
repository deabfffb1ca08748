package datapath

import (
	"math"

	"github.com/pemi-router/pemi-router/engine"
)

// The engine and the shelves have a record for each recent packet, stored or
// not, and keep the room for their most until the flow is suspended. Every flow
// may have freeRecords; beyond that, flows share one record for each
// bytesPerRecord of the buffer limit.
const (
	freeRecords    = 8
	bytesPerRecord = 256
)

// records is the room that flows have claimed beyond freeRecords.
type records struct {
	total int
	flows slots[flow]
}

// claim is one flow's part in records.
type claim struct{ records, slot int }

// claimRecords notes that the flow has packets up to newest on record.
func (l *loop) claimRecords(f *flow, newest engine.PacketID) {
	more := int(newest+1-f.engine.OldestKept()) + f.held.len() - freeRecords - f.claim.records
	if more <= 0 {
		return
	}
	if f.claim.records == 0 {
		f.claim.slot = l.records.flows.add(f)
	}
	f.claim.records += more
	f.client.records += more
	l.records.total += more
}

func (l *loop) dropClaim(f *flow) {
	if f.claim.records > 0 {
		f.client.records -= f.claim.records
		l.records.total -= f.claim.records
		l.records.flows.remove(f.claim.slot)
		f.claim = claim{}
	}
}

// trimRecords suspends flows until their records fit: silent flows first, then
// those of the client with the most.
func (l *loop) trimRecords() {
	for l.records.total > max(l.opts.Limits.BufferedBytes/bytesPerRecord, engine.MaxKept+engine.MaxHeld) {
		var victim *flow
		worst := 0
		for f := range l.records.flows.sample(evictionSample) {
			weight := f.client.records + f.claim.records
			if l.idleTime(f) >= keptTimeout {
				weight = math.MaxInt
			}
			if weight > worst {
				victim, worst = f, weight
			}
		}
		if worst != math.MaxInt {
			l.count(bufferLimit, 1)
		}
		l.suspend(victim)
	}
}
