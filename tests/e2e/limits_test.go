package e2e

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/netstack/quic"
	"github.com/pemi-router/pemi-router/netstack/quic/quictest"
	"github.com/pemi-router/pemi-router/tests/internal/emulator"
	"github.com/pemi-router/pemi-router/tests/internal/peers"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

func TestFloodOfFlowsTakesNoHelpFromAnotherClient(t *testing.T) {
	n := newNetwork(t, testbed.Options{
		Clients: 2, Seed: 1,
		LAN: &emulator.Link{RTT: 2 * time.Millisecond, Rate: 100e6, Loss: 0.02},
		WAN: &emulator.Link{RTT: 50 * time.Millisecond, Rate: 10e6},
	})
	n.router = n.Up(t, testbed.RouterOptions{Config: "[limits]\nflows = 2000\n"})
	flooder := openUDP(t, n.Clients[1], n.Clients[1].IPv4, 0)
	// The router has no route there, so the flood leaves the uplink free.
	nowhere := netip.MustParseAddr("203.0.113.1")
	go func() {
		for port := uint16(0); ; port++ {
			if _, err := flooder.WriteToUDPAddrPort(nil, netip.AddrPortFrom(nowhere, max(port, 1))); err != nil {
				return // the test has closed the socket
			}
			if port%50 == 0 {
				time.Sleep(5 * time.Millisecond)
			}
		}
	}()
	n.eventually("the flooder is well past its limit", func() bool {
		return n.status().Counters.Events["client_flow_limit"] > 2000
	})
	n.eventually("five of the other client's packets have been repaired", func() bool {
		n.download(n.Client, false, 1_000_000)
		return n.lastHop().needed >= 5
	})
}

func TestRepliesBeyondTheLimitAreStillForwarded(t *testing.T) {
	t.Parallel()
	n := newEmulatedNetwork(t, "auto", withLoss)
	if answer := n.reloadWith("[limits]\nheld_replies = 1\n"); !strings.Contains(answer, "Reloaded") {
		t.Fatal(answer)
	}
	n.eventually("replies have been held, and others have found no room", func() bool {
		wait := n.fetchInBackground(n.Client, false, peers.Work{Download: 300_000})
		defer wait()
		var s routerStatus
		for range 10 {
			if s = n.status(); s.HeldReplies > 1 {
				t.Errorf("%d replies are held, want 1 at most", s.HeldReplies)
			}
		}
		return s.Counters.Held > 1 && s.Counters.Events["held_limit"] > 0
	})
	n.awaitWarning("held_limit", "replies")
	n.eventually("every reply that reached the router has left it", func() bool {
		var in, out int
		for _, r := range n.Emulator.Records() {
			switch {
			case r.Direction != emulator.Up || r.Protocol != emulator.UDP || r.Copy:
			case r.Hop == emulator.WAN:
				out++
			case r.Fate == emulator.Delivered:
				in++
			}
		}
		return in == out
	})
}

func TestLogLinesBeyondTheLimitAreCounted(t *testing.T) {
	t.Parallel()
	const perSecond = 3
	n := newNetwork(t, testbed.Options{})
	n.router = n.Up(t, testbed.RouterOptions{
		Config: alwaysSteer + fmt.Sprintf("[limits]\nlog_lines_per_second = %d\n", perSecond), Args: []string{"--log-level", "debug"},
	})
	logged := func() int { return strings.Count(n.router.Output(), "new QUIC flow") }
	var seed uint64
	n.eventually("lines have been left out, and logging has resumed", func() bool {
		for range 10 {
			seed++
			f := n.flow(false)
			client, server := quictest.Connection(seed)
			initial, handshake := client.Long(quic.Initial, 1200), server.Long(quic.Handshake, 1200)
			f.client.send(f.dial, initial)
			f.server.send(f.server.expect(initial).from, handshake)
			f.client.expect(handshake)
			f.close()
		}
		return n.status().Counters.Events["log_limit"] > 10*perSecond && logged() > perSecond
	})
	s := n.status()
	n.eventually("each flow was either logged or counted", func() bool { return logged()+s.Counters.Events["log_limit"] == s.Counters.FlowsSeen })
	if most := perSecond * (int(s.UptimeSeconds) + 1); logged() > most {
		t.Errorf("%d lines in %v s, want %d at most", logged(), s.UptimeSeconds, most)
	}
}
