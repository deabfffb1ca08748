// Package soak runs real traffic through a router that is being mistreated.
// `make test` runs it briefly and `make soak` at length.
package soak

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/tests/internal/emulator"
	"github.com/pemi-router/pemi-router/tests/internal/peers"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

var (
	length = flag.Duration("length", 6*time.Second, "how long to soak")
	seed   = flag.Uint64("seed", 1, "fixes the losses, the sizes and the order of faults")
)

const (
	clients             = 4
	downloadsPerClient  = 3
	largestDownload     = 600_000
	downloadPatience    = time.Minute
	churnFlowsPerSecond = 500
)

func TestMain(m *testing.M) { testbed.Main(m) }

type soak struct {
	t        *testing.T
	bed      *testbed.Testbed
	router   *testbed.Router
	identity peers.Identity
	random   *rand.Rand // of the test's own goroutine

	downloads, bytes, churned atomic.Int64
	faults                    map[string]int
}

// TestSoak ends routers for a third of its time. For the rest one process must
// bear all other faults, and stay the same size.
func TestSoak(t *testing.T) {
	s := newSoak(t)
	ctx, cancel := context.WithCancel(t.Context())
	var traffic sync.WaitGroup
	defer traffic.Wait()
	defer cancel()
	server := s.serve()
	for i := range clients * downloadsPerClient {
		random := rand.New(rand.NewPCG(*seed, uint64(i)+1))
		address := netip.AddrPortFrom(s.bed.Server.Addr(i%2 == 1), server)
		traffic.Go(func() { s.download(ctx, s.bed.Clients[i/downloadsPerClient], address, random) })
	}
	traffic.Go(func() { s.churn(ctx) })

	s.mistreat(*length/3, append(s.fatalFaults(), s.survivableFaults()...))
	first := s.mistreat(*length/3, s.survivableFaults())
	last := s.mistreat(*length/3, s.survivableFaults())
	cancel()
	traffic.Wait()

	t.Logf("%d downloads (%d MB, every byte checked) and %d short flows, through %v",
		s.downloads.Load(), s.bytes.Load()/1e6, s.churned.Load(), s.faults)
	t.Logf("in the middle third: %v; in the last: %v", first, last)
	if s.downloads.Load() < clients*downloadsPerClient {
		t.Error("too few downloads to tell anything")
	}
	last.expectNoLargerThan(t, first)
	if err := s.router.Stop(); err != nil {
		t.Error(err)
	}
}

func newSoak(t *testing.T) *soak {
	s := &soak{t: t, random: rand.New(rand.NewPCG(*seed, 0)), faults: map[string]int{}}
	s.bed = testbed.Start(t, testbed.Options{
		Clients: clients, Seed: *seed,
		LAN: &emulator.Link{RTT: 2 * time.Millisecond, Rate: 100e6, Loss: 0.01},
		WAN: &emulator.Link{RTT: 30 * time.Millisecond, Rate: 30e6},
	})
	var err error
	s.identity, err = peers.NewIdentity(s.bed.Dir)
	s.must(err)
	s.must(s.bed.Router.Sysctl("net/ipv6/conf/all/keep_addr_on_down", "1"))
	s.start()
	return s
}

func (s *soak) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *soak) serve() (port uint16) {
	conn, err := s.bed.Server.ListenUDP(netip.AddrPort{})
	s.must(err)
	server, err := peers.Serve(conn, s.identity)
	s.must(err)
	s.t.Cleanup(func() { server.Close(); conn.Close() })
	return netip.MustParseAddrPort(conn.LocalAddr().String()).Port()
}

// download opens one connection after another. None may fail.
func (s *soak) download(ctx context.Context, client *testbed.Host, server netip.AddrPort, random *rand.Rand) {
	once := func(work peers.Work) error {
		conn, err := client.ListenUDP(netip.AddrPort{})
		if err != nil {
			return err
		}
		defer conn.Close()
		ctx, cancel := context.WithTimeout(s.t.Context(), downloadPatience)
		defer cancel()
		_, err = peers.Fetch(ctx, conn, server, s.identity, work)
		return err
	}
	for ctx.Err() == nil {
		work := peers.Work{Download: 1 + random.Int64N(largestDownload)}
		if random.IntN(8) == 0 {
			work.Upload = work.Download / 2
		}
		if err := once(work); err != nil {
			s.t.Errorf("%s, %+v from %v: %v", client.Name, work, server, err)
			return
		}
		s.downloads.Add(1)
		s.bytes.Add(work.Download)
	}
}

// churn starts flows of one datagram, half of which look like a QUIC handshake.
func (s *soak) churn(ctx context.Context) {
	const discard = 9
	initial := append([]byte("\xc3\x00\x00\x00\x01\x08soaksoak\x00\x00\x44\x9e"), make([]byte, 1182)...)
	payloads := [][]byte{initial, []byte("not QUIC")}
	for i := 0; ctx.Err() == nil; i++ {
		conn, err := s.bed.Clients[i%clients].ListenUDP(netip.AddrPort{})
		if err != nil {
			s.t.Error(fmt.Errorf("churn: %w", err))
			return
		}
		to := netip.AddrPortFrom(s.bed.Server.Addr(i%3 == 0), discard)
		if _, err := conn.WriteToUDPAddrPort(payloads[i/clients%2], to); err == nil {
			s.churned.Add(1)
		}
		conn.Close()
		time.Sleep(time.Second / churnFlowsPerSecond)
	}
}
