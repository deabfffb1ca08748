package e2e

import (
	"net/netip"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/tests/internal/emulator"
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
