package engine

import "time"

// handshake times the first two half round trips: opener to responder and
// back, then responder to opener and back (RFC 9312, Section 3.8.1).
type handshake struct {
	stage  handshakeStage
	opener Side
	retry  bool
	// last is when each side last sent. A hello or a flight can span several
	// datagrams, and only the last of them can draw the answer.
	last [2]Time
}

type handshakeStage uint8

const (
	awaitHello handshakeStage = iota
	awaitResponse
	awaitConfirmation
	handshakeDone
)

// observe returns the round trip to p.From, if p completes one.
func (h *handshake) observe(now Time, p Packet) (rtt time.Duration, ok bool) {
	if h.stage == handshakeDone || p.Kind == ZeroRTT {
		return 0, false
	}
	switch {
	case h.stage == awaitHello:
		if p.Kind == Initial {
			h.stage, h.opener = awaitResponse, p.From
		}
	case h.stage == awaitResponse && p.From != h.opener && p.Kind != Short:
		h.stage, ok = awaitConfirmation, true
		h.retry = p.Kind == Retry || p.Kind == VersionNegotiation
	case h.stage == awaitConfirmation && p.From == h.opener && h.retry:
		h.stage, ok = awaitResponse, true
	case h.stage == awaitConfirmation && p.From == h.opener && p.Kind != Initial:
		h.stage, ok = handshakeDone, true
	}
	h.last[p.From] = now
	rtt = now - h.last[p.From.other()]
	return rtt, ok && rtt > 0
}
