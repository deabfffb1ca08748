package engine

import (
	"testing"
	"time"
)

func TestHandshakeTimesBothEnds(t *testing.T) {
	type step struct {
		after time.Duration
		from  Side
		kind  Kind
	}
	for name, c := range map[string]struct {
		steps    []step
		lan, wan time.Duration
	}{
		"plain": {[]step{{0, LAN, Initial}, {50 * ms, WAN, Handshake}, {3 * ms, LAN, Handshake}}, 3 * ms, 50 * ms},
		"split hello and 0-RTT": {[]step{
			{0, LAN, ZeroRTT}, {ms, LAN, Initial}, {ms, LAN, Initial}, {ms, LAN, ZeroRTT},
			{49 * ms, WAN, Initial}, {0, WAN, Handshake}, {3 * ms, LAN, Handshake},
		}, 3 * ms, 50 * ms},
		"a flight's spacing counts, up to that of the hello": {[]step{
			{0, LAN, ZeroRTT}, {ms, LAN, Initial}, {ms, LAN, Initial}, {ms, LAN, ZeroRTT},
			{49 * ms, WAN, Initial}, {ms, WAN, Handshake}, {3 * ms, LAN, Handshake},
		}, 3 * ms, 51 * ms},
		"a slow client's hello is answered in parts": {[]step{
			{0, LAN, Initial}, {45 * ms, LAN, Initial}, {5 * ms, WAN, Initial}, {46 * ms, WAN, Initial}, {3 * ms, LAN, Handshake},
		}, 3 * ms, 50 * ms},
		"the same with a retry": {[]step{
			{0, LAN, Initial}, {45 * ms, LAN, Initial}, {5 * ms, WAN, Retry}, {2 * ms, LAN, Initial},
			{60 * ms, WAN, Handshake}, {9 * ms, LAN, Handshake},
		}, 2 * ms, 50 * ms},
		"a slow server acknowledges first": {[]step{
			{0, LAN, Initial}, {50 * ms, WAN, Initial}, {200 * ms, WAN, Handshake}, {3 * ms, LAN, Handshake},
		}, 3 * ms, 50 * ms},
		"a repeated hello is timed from the repeat": {[]step{
			{0, LAN, Initial}, {time.Second, LAN, Initial}, {50 * ms, WAN, Handshake}, {3 * ms, LAN, Handshake},
		}, 3 * ms, 50 * ms},
		"retry": {[]step{
			{0, LAN, Initial}, {50 * ms, WAN, Retry}, {2 * ms, LAN, Initial},
			{60 * ms, WAN, Handshake}, {9 * ms, LAN, Handshake},
		}, 2 * ms, 50 * ms},
		"version negotiation": {[]step{{0, LAN, Initial}, {50 * ms, WAN, VersionNegotiation}, {2 * ms, LAN, Initial}}, 2 * ms, 50 * ms},
		"server on the LAN":   {[]step{{0, WAN, Initial}, {4 * ms, LAN, Handshake}, {70 * ms, WAN, Handshake}}, 4 * ms, 70 * ms},
		"no handshake":        {[]step{{0, LAN, Short}, {4 * ms, WAN, Short}, {ms, LAN, Short}}, 0, 0},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStory(t, Paper)
			for _, step := range c.steps {
				s.wait(step.after)
				s.see(Packet{From: step.from, Size: 1200, Kind: step.kind})
			}
			s.wantRTT(LAN, c.lan)
			s.wantRTT(WAN, c.wan)
		})
	}
}
