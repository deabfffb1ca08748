package e2e

import (
	"context"
	"encoding/binary"
	"fmt"
	"net/netip"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// reloadWith returns what `reload` printed, or its complaint.
func (n *network) reloadWith(config string) (answer string) {
	n.t.Helper()
	noError(n.t, os.WriteFile(n.router.ConfigFile, []byte(config), 0o600))
	answer, err := n.router.Ask(n.t.Context(), "reload")
	if err != nil {
		return err.Error()
	}
	return answer
}

func TestReloadsLoseNoPacket(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		n := newNetwork(t, testbed.Options{})
		n.plugIn("wlan1")
		lans := func(names string) string { return "lan = [" + names + "]\n" + alwaysSteer }
		both := lans(`"lan0", "wlan1"`)
		n.router = n.Up(t, testbed.RouterOptions{Config: both, LAN: []string{}})
		f := n.flow(ipv6)
		up, _ := n.expectSteered(f)
		stop := f.streamBothWays(up.from)
		for _, c := range []struct {
			config           string
			applies, steered bool
		}{
			{"profile = \"paper\"\n" + both, true, true},
			{"lan = [\n", false, true},
			{"lann = [\"wlan1\"]\n", false, true},
			{lans(`"lna0"`), false, true},
			{both + fmt.Sprintf("[clients]\n%q = \"off\"\n", f.client.addr.Addr()), true, false},
			{both, true, true},
			{lans(`"wlan1"`), true, false},
			{lans(`"lan0"`), true, true},
		} {
			noError(t, os.WriteFile(n.router.ConfigFile, []byte(c.config), 0o600))
			if _, err := n.router.Ask(t.Context(), "reload"); (err == nil) != c.applies {
				t.Errorf("reloading %q gave %v", c.config, err)
			}
			n.eventually(fmt.Sprintf("steering is %v after reloading %q", c.steered, c.config), func() bool {
				return c.steered == (n.crossingsOf(func() { time.Sleep(20 * time.Millisecond) }) > 0)
			})
		}
		stop()
	})
}

// streamBothWays sends numbered datagrams from both ends. The function that it
// returns ends that, and checks that each arrived exactly once.
func (f udpFlow) streamBothWays(back netip.AddrPort) (stop func()) {
	// No more than a window is under way, so that no buffer can overflow.
	const window = 16
	ctx, cancel := context.WithCancel(f.client.t.Context())
	var streams sync.WaitGroup
	stream := func(sender, receiver udpSocket, to netip.AddrPort) {
		for next := uint64(0); ctx.Err() == nil; time.Sleep(200 * time.Microsecond) {
			due := map[uint64]bool{}
			for ; len(due) < window; next++ {
				due[next] = true
				_, _ = sender.WriteToUDPAddrPort(binary.BigEndian.AppendUint64(nil, next), to)
			}
			for len(due) > 0 {
				d, ok := receiver.receiveWithin(arrivalPatience)
				if !ok || len(d.payload) != 8 || !due[binary.BigEndian.Uint64(d.payload)] {
					sender.t.Errorf("%v waited for the datagrams %v and got %x", receiver.addr, due, d.payload)
					return
				}
				delete(due, binary.BigEndian.Uint64(d.payload))
			}
		}
	}
	streams.Go(func() { stream(f.client, f.server, f.dial) })
	streams.Go(func() { stream(f.server, f.client, back) })
	stop = func() {
		cancel()
		streams.Wait()
	}
	f.client.t.Cleanup(stop)
	return stop
}

func TestStartAndStopLoseNoPacket(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		n := newNetwork(t, testbed.Options{})
		f := n.flow(ipv6)
		up, _ := f.exchange([]byte("open"))
		stop := f.streamBothWays(up.from)
		for range 2 {
			n.up().eventually("the stream is steered", func() bool { return n.crossed() > 100 })
			noError(t, n.router.Stop())
		}
		stop()
	})
}
