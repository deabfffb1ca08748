package path

import (
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
)

// handshake times the first two half round trips: opener to responder and
// back, then responder to opener and back (RFC 9312, Section 3.8.1; the paper, Section 4.4.1).
type handshake struct {
	stage  handshakeStage
	opener event.Side
	retry  bool
	// last is when each side last sent. A hello or a flight can span several
	// datagrams, and only the last of them can draw the answer.
	last [2]event.Time
}

type handshakeStage uint8

const (
	awaitHello handshakeStage = iota
	awaitResponse
	awaitConfirmation
	handshakeDone
)

// observe returns the round trip to p.From, if p completes one.
func (h *handshake) observe(now event.Time, p event.Packet) (rtt time.Duration, ok bool) {
	if h.stage == handshakeDone || p.Kind == event.ZeroRTT {
		return 0, false
	}
	switch {
	case h.stage == awaitHello:
		if p.Kind == event.Initial {
			h.stage, h.opener = awaitResponse, p.From
		}
	case h.stage == awaitResponse && p.From != h.opener && p.Kind != event.Short:
		h.stage, ok = awaitConfirmation, true
		h.retry = p.Kind == event.Retry || p.Kind == event.VersionNegotiation
	case h.stage == awaitConfirmation && p.From == h.opener && h.retry:
		h.stage, ok = awaitResponse, true
	case h.stage == awaitConfirmation && p.From == h.opener && p.Kind != event.Initial:
		h.stage, ok = handshakeDone, true
	}
	h.last[p.From] = now
	rtt = now - h.last[p.From.Other()]
	return rtt, ok && rtt > 0
}
