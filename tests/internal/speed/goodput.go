package speed

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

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
