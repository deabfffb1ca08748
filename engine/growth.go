package engine

// Near packet 64, up to three fields of the ACK frame each take a second byte:
// the largest number, the length of the first range, and an ECN count.
const (
	// The handshake's datagrams shift the place a little.
	growthFrom, growthTo = 62, 84
	maxGrowth            = 3
	// passingGrowth is the range's byte, which goes whenever the range is cut short.
	passingGrowth = 1
)

// fieldsGrowing reports that a reply covers packet numbers near 64.
func (f *Flow) fieldsGrowing(now Time) bool {
	n := f.status.Datagrams[WAN]
	if n < growthFrom || n >= growthTo+MaxKept || f.packets.len() == 0 {
		return false
	}
	n -= f.packets.next - 1 - f.trigger(now, f.client.lag.predict(now))
	return n >= growthFrom && n < growthTo
}

// rangeGrew reports a reply that is one byte longer than before the search, as
// growth can make it. The range gains its byte later than the other fields if
// the receiver has dropped its first packets.
func (f *Flow) rangeGrew(size int) bool {
	n := f.status.Datagrams[WAN]
	return n >= growthFrom && n < 3*growthFrom && size == f.holes.search.base+1 && !f.holes.outgrown(size)
}

// outgrown reports a reply that is longer than growth alone can make it.
func (t *holeTracker) outgrown(size int) bool { return t.ungrown != 0 && size > t.ungrown+maxGrowth }
