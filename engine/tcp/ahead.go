package tcp

import "slices"

// A segment from far ahead is a stray, or follows an outage upstream. Taking a stray for the
// sender's place would make all that follows seem retransmitted, so the client decides.

// maxGap is the longest gap upstream that is believed at once. A stray within it is soon passed.
const maxGap = 1 << 20

func (f *Flow) noteAhead(span Block) {
	if a := &f.ahead; a.Start != a.End && span.Start-a.Start <= a.End-a.Start+maxGap {
		a.End = later(a.End, span.End)
	} else {
		*a = span
	}
}

// judgeAhead believes what is ahead once the client has a part of it.
func (f *Flow) judgeAhead(s *Segment) {
	switch {
	case f.ahead.Start == f.ahead.End:
	case !f.next.Before(f.ahead.Start):
		f.ahead = Block{}
	case !f.blind && slices.ContainsFunc(s.SACK[:s.Blocks], f.ahead.overlaps):
		f.lostUpstream(f.ahead.Start)
		f.expose(f.ahead.End)
		f.next, f.ahead = f.ahead.End, Block{}
	}
}
