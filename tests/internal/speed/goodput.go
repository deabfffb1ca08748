package speed

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/tests/internal/peers"
)

const (
	runTime = time.Second
	// endless is more than any link here carries in runTime.
	endless = 1 << 40
)

func (o *Options) download(ctx context.Context, r *rig, stack peers.Stack, work peers.Work) (peers.Outcome, error) {
	identity, err := peers.NewIdentity(r.Dir)
	if err != nil {
		return peers.Outcome{}, err
	}
	session := peers.Session{
		Programs: o.Programs, Testbed: r.Testbed, Identity: identity, Server: stack, Client: stack,
		Address: netip.AddrPortFrom(r.Server.IPv4, 443), Work: work,
	}
	if err := session.StartServer(); err != nil {
		return peers.Outcome{}, err
	}
	return session.Fetch(ctx, r.Client)
}

// bulk returns the kernel's and the setup's goodputs in Mbit/s, and shows every run to note.
func (o *Options) bulk(ctx context.Context, stack peers.Stack, s setup, note func(setup int, got peers.Outcome, s status)) ([][]float64, error) {
	return o.inTurns(ctx, []setup{kernelAlone, s}, func(r *rig, i int) (float64, error) {
		got, err := o.download(ctx, r, stack, peers.Work{Download: endless, For: runTime})
		if err != nil {
			return 0, err
		}
		s, err := r.status(ctx)
		note(i, got, s)
		return float64(got.Bytes) * 8 / 1e6 / got.Elapsed.Seconds(), err
	})
}

// measureQUIC compares one setup with the kernel.
func measureQUIC(name string, s setup, atLeast *float64) func(context.Context, *Options) ([]Figure, error) {
	return func(ctx context.Context, o *Options) ([]Figure, error) {
		var watched [2][]float64
		rates, err := o.bulk(ctx, peers.QUICGo, s, func(i int, got peers.Outcome, s status) {
			watched[i] = append(watched[i], min(100, 100*float64(s.Counters.BytesDown)/float64(got.Bytes)))
		})
		if err != nil {
			return nil, err
		}
		figure := share("Bulk QUIC, "+name, rates[0], rates[1], atLeast)
		figure.Note += fmt.Sprintf("; the engine saw %.0f%% to %.0f%%", slices.Min(watched[1]), slices.Max(watched[1]))
		return []Figure{figure}, nil
	}
}

func measureTCP(ctx context.Context, o *Options) ([]Figure, error) {
	var diverted uint64
	rates, err := o.bulk(ctx, peers.TCP, byDefault, func(_ int, _ peers.Outcome, s status) {
		diverted += s.Counters.Forwarded
	})
	if err != nil {
		return nil, err
	}
	figure := share("Bulk TCP", rates[0], rates[1], new(0.95))
	figure.Note += fmt.Sprintf("; %d packets entered the TUN", diverted)
	return []Figure{figure}, nil
}

func measureUDP(ctx context.Context, o *Options) ([]Figure, error) {
	var lost [2]int
	rates, err := o.inTurns(ctx, []setup{kernelAlone, byDefault}, func(r *rig, i int) (rate float64, err error) {
		err = withMesh(r, 1, 1, func(m *mesh) error {
			rate, err = m.stream(&lost[i])
			return err
		})
		return rate, err
	})
	if err != nil {
		return nil, err
	}
	figure := share("Sustained UDP that is not QUIC", rates[0], rates[1], new(0.95))
	figure.Note += fmt.Sprintf("; %d datagrams lost, and %d by the kernel alone", lost[1], lost[0])
	return []Figure{figure}, nil
}

// stream sends RTP-like datagrams down as fast as one thread can send and
// receive them, and returns the Mbit/s that arrived.
func (m *mesh) stream(lost *int) (float64, error) {
	// Room for a backlog of the router's, which this thread could not take at once.
	m.fail(unix.SetsockoptInt(m.clients[0], unix.SOL_SOCKET, unix.SO_RCVBUF, 4<<20))
	payload := make([]byte, packetSize)
	payload[0] = 0x80
	m.up(0, payload)
	if _, err := m.arrival(m.servers[0]); err != nil {
		return 0, err
	}
	sent, received, start := 0, 0, time.Now()
	for time.Since(start) < runTime {
		for range 16 {
			m.down(0, payload)
			sent++
		}
		received += m.drain(m.clients[0])
	}
	rate := float64(received) * packetSize * 8 / 1e6 / time.Since(start).Seconds()
	time.Sleep(50 * time.Millisecond) // for those still under way
	*lost += sent - received - m.drain(m.clients[0])
	if received == 0 {
		return 0, errors.New("no datagram arrived")
	}
	return rate, nil
}
