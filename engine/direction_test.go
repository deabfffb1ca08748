package engine

import (
	"strings"
	"testing"
	"time"
)

// exchange has each end send a datagram every millisecond for three round trips.
func (s *story) exchange(fromLAN, fromWAN int) Status {
	for range 160 {
		s.see(Packet{From: LAN, Size: fromLAN})
		s.see(Packet{From: WAN, Size: fromWAN})
		s.wait(ms)
	}
	return s.Status(s.now)
}

func TestDominantDirectionFollowsTheData(t *testing.T) {
	s := connected(t, Paper)
	for _, c := range []struct {
		why      string
		lan, wan int
		want     Side
	}{
		{"a download", 40, 1300, WAN},
		{"neither has twice the other, so the last stands", 1300, 1000, WAN},
		{"an upload", 1300, 40, LAN},
		{"neither has twice the other, so the last stands", 1000, 1300, LAN},
		{"without the 40 bytes that all have, 70 is more than twice 50", 50, 70, WAN},
	} {
		if got := s.exchange(c.lan, c.wan); !got.HasSender || got.Sender != c.want {
			t.Errorf("%s: sender = %d, want %d", c.why, got.Sender, c.want)
		}
	}
}

func TestPaperKeepsAnUploadButAutoOnlyWatches(t *testing.T) {
	for profile, wantKeep := range map[Profile]bool{Paper: true, Auto: false} {
		s := connected(t, profile)
		s.exchange(1300, 40)
		if d := s.see(Packet{From: LAN, Size: 1300}); !d.Data || d.Keep != wantKeep {
			t.Errorf("%s: decision = %+v, want Keep %v", profile, d, wantKeep)
		}
	}
}

func TestAutoSaysWhyItLeavesAFlowAlone(t *testing.T) {
	s := connected(t, Auto)
	s.exchange(1300, 40)
	s.wantReason(Upload)
	s.exchange(1300, 1300)
	s.wantReason(TwoWay)
}

func TestAutoKeepsTheFirstPacketOfAResponse(t *testing.T) {
	s := connected(t, Auto)
	s.see(Packet{From: WAN, Size: 30})
	s.see(Packet{From: LAN, Size: 400})
	s.wait(60 * ms)
	for _, size := range []int{30, 1300} {
		if d := s.see(Packet{From: WAN, Size: size}); !d.Keep {
			t.Errorf("%d bytes: decision = %+v, want it kept although the request was dominant", size, d)
		}
	}
}

// A player asks for each segment on the same connection. Were the flow given to the
// kernel then, the whole segment would go unhelped.
func TestARequestDoesNotEndTheWatchOnADownload(t *testing.T) {
	for request, want := range map[int]Side{1: WAN, 20: LAN} {
		s := steady(t)
		s.play(strings.Repeat("bp", 1500))
		s.wait(2 * time.Second)
		for range request {
			s.see(Packet{From: LAN, Size: 1200})
		}
		s.wait(60 * ms)
		s.see(Packet{From: LAN, Size: replySize})
		if got := s.Status(s.now).Sender; got != want || want == LAN && !s.Needed(s.now) {
			t.Errorf("after a request of %d packets: sender %d, needed %v", request, got, s.Needed(s.now))
		}
	}
}

func TestALongUploadNeedsNoWatching(t *testing.T) {
	s := connected(t, Auto)
	for range 14 {
		s.exchange(1300, 40)
	}
	if s.Needed(s.now) {
		t.Error("needed after 2240 packets of an upload")
	}
}
