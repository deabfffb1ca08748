package path

import (
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
)

// handshake times the first two half round trips: opener to responder and
// back, then responder to opener and back (RFC 9312, Section 3.8.1; the paper, Section 4.4.1).
//
// A hello or a flight can span several datagrams, far apart on a slow host, and an answer
// may be to any of them. So a round trip is at most the time from the first. Within that,
// it is the longest time from the last, since some part of the answer had to wait for it.
type handshake struct {
	stage  handshakeStage
	opener event.Side
	retry  bool
	// began is the first datagram of this stage, and last when each side last sent.
	began event.Time
	last  [2]event.Time
	// fromFirst is the least of those times for each side, and fromLast the greatest.
	fromFirst, fromLast [2]time.Duration
}

type handshakeStage uint8

const (
	awaitHello handshakeStage = iota
	awaitResponse
	awaitConfirmation
	handshakeDone
)

// observe takes a datagram, which may change the round trip to p.From.
func (h *handshake) observe(now event.Time, p event.Packet) {
	if h.stage == handshakeDone || p.Kind == event.ZeroRTT {
		return
	}
	stage := h.stage
	h.advance(p)
	answers := h.stage != stage && stage != awaitHello
	if most := &h.fromFirst[p.From]; answers && (*most == 0 || now-h.began < *most) {
		*most = now - h.began
	}
	if answers || stage == awaitConfirmation && p.From != h.opener && p.Kind != event.Short {
		h.fromLast[p.From] = max(h.fromLast[p.From], now-h.last[p.From.Other()])
	}
	if h.last[p.From] = now; h.stage != stage {
		h.began = now
	}
}

func (h *handshake) rtt(to event.Side) time.Duration { return min(h.fromFirst[to], h.fromLast[to]) }

func (h *handshake) advance(p event.Packet) {
	switch {
	case h.stage == awaitHello:
		if p.Kind == event.Initial {
			h.stage, h.opener = awaitResponse, p.From
		}
	case h.stage == awaitResponse && p.From != h.opener && p.Kind != event.Short:
		h.stage = awaitConfirmation
		h.retry = p.Kind == event.Retry || p.Kind == event.VersionNegotiation
	case h.stage == awaitConfirmation && p.From == h.opener && h.retry:
		h.stage = awaitResponse
	case h.stage == awaitConfirmation && p.From == h.opener && p.Kind != event.Initial:
		h.stage = handshakeDone
	}
}
