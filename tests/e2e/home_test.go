package e2e

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/tests/internal/emulator"
	"github.com/pemi-router/pemi-router/tests/internal/peers"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
	"golang.org/x/sys/unix"
)

// The household's devices, in the order of the testbed's clients. The phone's link is lossy.
const (
	laptop = iota
	phone
	television
)

func newHousehold(t *testing.T, names ...string) *network {
	stations := []emulator.Station{laptop: {Rate: 300e6, Clean: true}, phone: {Rate: 100e6}, television: {Rate: 300e6, Clean: true}}
	n := newNetwork(t, testbed.Options{
		Clients: len(stations), Seed: 1,
		LAN: &emulator.Link{RTT: 2 * time.Millisecond, Loss: 0.02, Stations: stations},
		WAN: &emulator.Link{RTT: 30 * time.Millisecond, Rate: 12e6},
	})
	config := "[clients]\n"
	for i, name := range names {
		config += fmt.Sprintf("%q = { name = %q }\n", n.Clients[i].IPv4, name)
	}
	n.router = n.Up(t, testbed.RouterOptions{Config: config})
	return n
}

// restart starts the router again as it was, after a stop.
func (n *network) restart() {
	config, err := os.ReadFile(n.router.ConfigFile)
	noError(n.t, err)
	n.router = n.Up(n.t, testbed.RouterOptions{Config: string(config)})
}

// endlessTCP downloads from a CUBIC sender until stop is called, and counts the bytes.
func endlessTCP(t testing.TB, bed *testbed.Testbed, client *testbed.Host) (received *atomic.Int64, stop func()) {
	listener, err := bed.Server.Listen("tcp", netip.AddrPortFrom(bed.Server.IPv4, 0).String())
	noError(t, err)
	defer listener.Close()
	in, err := client.DialContext(t.Context(), "tcp", listener.Addr().String())
	noError(t, err)
	out, err := listener.Accept()
	noError(t, err)
	raw, err := out.(*net.TCPConn).SyscallConn()
	noError(t, err)
	noError(t, raw.Control(func(fd uintptr) { err = unix.SetsockoptString(int(fd), unix.SOL_TCP, unix.TCP_CONGESTION, "cubic") }))
	noError(t, err)
	received = new(atomic.Int64)
	var ends sync.WaitGroup
	ends.Go(func() {
		for chunk, err := make([]byte, 1<<16), error(nil); err == nil; {
			_, err = out.Write(chunk)
		}
	})
	ends.Go(func() {
		for n, err := int64(0), error(nil); err == nil; received.Add(n) {
			n, err = io.CopyN(io.Discard, in, 1<<14)
		}
	})
	stop = func() {
		_ = out.(*net.TCPConn).SetLinger(0) // or it would send all that it has queued
		out.Close()
		in.Close()
		ends.Wait()
	}
	t.Cleanup(stop)
	return received, stop
}

// endlessQUIC is endlessTCP for quic-go.
func endlessQUIC(t testing.TB, bed *testbed.Testbed, client *testbed.Host) (stop func()) {
	identity, err := peers.NewIdentity(t.TempDir())
	noError(t, err)
	far, near := openUDP(t, bed.Server, bed.Server.IPv4, 0), openUDP(t, client, client.IPv4, 0)
	server, err := peers.Serve(far.UDPConn, identity)
	noError(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	var fetching sync.WaitGroup
	fetching.Go(func() { _, _ = peers.Fetch(ctx, near.UDPConn, far.addr, identity, peers.Work{Download: 1 << 32}) })
	stop = sync.OnceFunc(func() {
		cancel()
		fetching.Wait()
		server.Close()
	})
	t.Cleanup(stop)
	return stop
}
