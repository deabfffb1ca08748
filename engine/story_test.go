package engine

import (
	"slices"
	"testing"
	"time"
)

const (
	us         = time.Microsecond
	replySize  = 30
	rangeBytes = 2
)

// story drives one flow by hand and keeps what the engine asks for.
type story struct {
	*testing.T
	*Flow
	now     Time
	actions []Action
	holding []PacketID
	// marked has every datagram come as Crowded.
	marked bool
	// pingRTT, if set, has each probe answered after that long, and pings is those on their way.
	pingRTT time.Duration
	pings   []Time
	// released is when a held reply last left.
	released Time
}

func newStory(t *testing.T, profile Profile, change ...func(*Config)) *story {
	cfg := DefaultConfig()
	cfg.Profile = profile
	for _, c := range change {
		c(&cfg)
	}
	return &story{T: t, Flow: NewClient(cfg).NewFlow(), now: time.Second}
}

// connected returns a flow just past a handshake of 2 ms and 50 ms.
func connected(t *testing.T, profile Profile, change ...func(*Config)) *story {
	s := newStory(t, profile, change...)
	s.shakeHands()
	return s
}

func (s *story) shakeHands() {
	s.see(Packet{From: LAN, Size: 1200, Kind: Initial})
	s.wait(50 * ms)
	s.see(Packet{From: WAN, Size: 1200, Kind: Handshake})
	s.wait(2 * ms)
	s.see(Packet{From: LAN, Size: 1200, Kind: Handshake})
	s.wait(ms)
}

func (s *story) see(p Packet) Decision {
	p.Crowded = s.marked
	d, actions := s.Packet(s.now, p, nil)
	if d.Hold {
		s.holding = append(s.holding, d.ID)
	}
	s.note(actions)
	return d
}

func (s *story) note(actions []Action) {
	s.actions = append(s.actions, actions...)
	for _, a := range actions {
		if a.Verb == Probe && s.pingRTT > 0 {
			s.pings = append(s.pings, s.now)
		} else if a.Verb == Release {
			s.released = s.now
		}
	}
}

func (s *story) wait(d time.Duration) {
	for end := s.now + d; ; {
		at, ok := s.Flow.Deadline()
		switch {
		case len(s.pings) > 0 && s.pings[0]+s.pingRTT <= end && (!ok || s.pings[0]+s.pingRTT <= at):
			sent := s.pings[0]
			s.now, s.pings = max(s.now, sent+s.pingRTT), s.pings[1:]
			s.note(s.Echo(s.now, sent, nil))
		case ok && at <= end:
			s.now = max(s.now, at)
			s.note(s.Tick(s.now, nil))
		default:
			s.now = end
			return
		}
	}
}

// play acts out a timeline at one character a millisecond: p is a packet, r a
// reply, R a reply that shows one gap, b and B both at once, and a dot nothing.
// It returns the packets' IDs.
func (s *story) play(timeline string) (ids []PacketID) {
	for _, c := range timeline {
		if c == 'r' || c == 'b' {
			s.see(Packet{From: LAN, Size: replySize})
		}
		if c == 'R' || c == 'B' {
			s.see(Packet{From: LAN, Size: replySize + rangeBytes})
		}
		if c == 'p' || c == 'b' || c == 'B' {
			ids = append(ids, s.see(Packet{From: WAN, Size: 1300}).ID)
		}
		s.wait(ms)
	}
	return ids
}

// Clean flowlets of six packets, answered 2 ms later.
const (
	eachAnswered  = "ppbbbbrr............"
	pairsAnswered = "pppbpb.r............"
)

// warmUp teaches the flow the receiver's habit, and earns it some copies.
func (s *story) warmUp(flowlet string) {
	for range 20 {
		s.play(flowlet)
	}
	s.actions = nil
}

func (s *story) ids(verb Verb) (ids []PacketID) {
	for _, a := range s.actions {
		if a.Verb == verb {
			ids = append(ids, a.ID)
		}
	}
	return ids
}

func (s *story) want(why string, verb Verb, ids ...PacketID) {
	s.Helper()
	if got := s.ids(verb); !slices.Equal(got, ids) {
		s.Errorf("%s: verb %d names %v, want %v", why, verb, got, ids)
	}
}

func (s *story) wantRTT(to Side, want time.Duration) {
	s.Helper()
	if got := s.Status(s.now).RTT[to]; got != want {
		s.Errorf("RTT to side %d = %v, want %v", to, got, want)
	}
}

func (s *story) wantReason(want Reason) {
	s.Helper()
	if got := s.Status(s.now).Reason; got != want {
		s.Errorf("reason = %q, want %q", got, want)
	}
}

// echo answers a probe after rtt, without moving the story's clock.
func (s *story) echo(rtt time.Duration) { s.actions = s.Echo(s.now, s.now-rtt, s.actions) }
