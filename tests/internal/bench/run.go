package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/pemi-router/pemi-router/tests/internal/emulator"
	"github.com/pemi-router/pemi-router/tests/internal/peers"
	"github.com/pemi-router/pemi-router/tests/internal/scenario"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

const (
	serverPort = 4433
	rivalPort  = 4434
	beforePort = 4435
	// runTimeout is several times the slowest scenario.
	runTimeout = 4 * time.Minute
	// browserSettle lets a browser finish starting.
	browserSettle = 2 * time.Second
	// routerNice stands in for the router having a machine of its own.
	routerNice = -10
)

// trial is one run of one setup in a testbed of its own.
type trial struct {
	setup   scenario.Setup
	seed    uint64
	options *Options

	bed      *testbed.Testbed
	router   *testbed.Router
	tracer   *testbed.Process
	assess   *testbed.Assess
	answer   *testbed.Answer
	outcomes [][]peers.Outcome // by client
	rival    peers.Outcome
	// began is when the measured work did, on the emulator's clock.
	began time.Duration
	// routerLoad is the router's share of a core during the work.
	routerLoad float64
}

// run measures, and leaves the logs under each of the given path prefixes.
func (t *trial) run(ctx context.Context, keep []string) (_ Metrics, err error) {
	ctx, cancel := context.WithTimeoutCause(ctx, runTimeout, fmt.Errorf("not done after %v", runTimeout))
	defer cancel()
	if t.bed, err = t.newTestbed(); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, t.bed.Close()) }()

	if err = errors.Join(t.work(ctx), t.endAssess()); err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	records := t.bed.Emulator.Records()
	if err := errors.Join(err, t.keep(records, keep), t.stopRouter()); err != nil {
		return nil, err
	}
	metrics := t.metrics(records)
	return metrics, t.addScore(metrics, records, keep)
}

func (t *trial) newTestbed() (_ *testbed.Testbed, err error) {
	lan, wan := t.setup.LAN, t.setup.WAN
	network := testbed.Options{LAN: &lan, WAN: &wan, Seed: t.seed, Clients: max(1, t.setup.Clients), WireGuard: t.setup.WireGuard}
	if t.setup.Rival != "" {
		network.Clients = 2
	}
	if t.setup.Replay {
		lan.DownTrace, lan.UpTrace = t.options.Replay.traces(t.setup)
	}
	if lan.Recording, err = t.options.recording(t.setup.Recording); err != nil {
		return nil, err
	}
	if t.setup.Shaped {
		wan.Rate, wan.Queue = 0, 0
	}
	return testbed.New(network)
}

func (t *trial) work(ctx context.Context) error {
	if wan := t.setup.WAN; t.setup.Shaped {
		if err := t.bed.ShapeDownloads(wan.Rate, wan.QueueLimit(wan.Rate)); err != nil {
			return err
		}
	}
	main, rival, err := t.startServers()
	if err != nil {
		return err
	}
	if err := t.startRouter(); err != nil {
		return err
	}
	if err := t.startTrace(); err != nil {
		return err
	}
	if err := t.fetchBefore(ctx, *main); err != nil {
		return err
	}
	t.began = emulator.Now()
	group, ctx := errgroup.WithContext(ctx)
	t.outcomes = make([][]peers.Outcome, max(1, t.setup.Clients))
	for client := range t.outcomes {
		group.Go(func() error {
			for done, began := 0, time.Now(); done < max(1, t.setup.Objects) || time.Since(began) < t.setup.Assess; done++ {
				outcome, err := main.Fetch(ctx, t.bed.Clients[client])
				if err != nil {
					return err
				}
				t.outcomes[client] = append(t.outcomes[client], outcome)
			}
			return nil
		})
	}
	if t.router != nil && t.setup.Router.RestartAfter == 0 {
		began, used := time.Now(), processTime(t.router.PID())
		defer func() { t.routerLoad = float64(processTime(t.router.PID())-used) / float64(time.Since(began)) }()
	}
	if rival != nil {
		group.Go(func() (err error) {
			t.rival, err = rival.Fetch(ctx, t.bed.Clients[1])
			return err
		})
	}
	if after := t.setup.Router.RestartAfter; after > 0 {
		group.Go(func() error {
			time.Sleep(after)
			return errors.Join(t.stopRouter(), t.startRouter())
		})
	}
	return group.Wait()
}

// fetchBefore lets the router meet the client. A browser would take seconds to start, so a library stands in.
func (t *trial) fetchBefore(ctx context.Context, earlier peers.Session) error {
	if t.setup.Before == 0 {
		return nil
	}
	earlier.Work, earlier.Address = peers.Work{Download: t.setup.Before}, netip.AddrPortFrom(earlier.Address.Addr(), beforePort)
	if earlier.Client.IsBrowser() {
		earlier.Client = peers.QUICGo
		if earlier.Server.IsTCP() {
			earlier.Client = peers.TCP
		}
	}
	if err := earlier.StartServer(); err != nil {
		return err
	}
	_, err := earlier.Fetch(ctx, t.bed.Client)
	return err
}

func (t *trial) startServers() (main, rival *peers.Session, err error) {
	identity, err := peers.NewIdentity(t.bed.Dir, t.bed.Server.IPv4, t.bed.Server.IPv6)
	if err != nil {
		return nil, nil, err
	}
	main = &peers.Session{
		Programs: t.options.Programs, Testbed: t.bed, Identity: identity, Server: t.setup.Server, Client: t.setup.Client,
		Address: netip.AddrPortFrom(t.bed.Server.Addr(t.setup.IPv6), serverPort), Work: t.setup.Work, Settle: browserSettle,
	}
	if err = main.StartServer(); err == nil && t.setup.Split {
		err = main.Split()
	}
	if err == nil && t.setup.Rival != "" {
		host := t.bed.Server
		if t.setup.LocalRival {
			host = t.bed.Router
		}
		rival = &peers.Session{
			Programs: t.options.Programs, Testbed: t.bed, Identity: identity, Server: t.setup.Rival, Client: t.setup.Rival, Host: host,
			Address: netip.AddrPortFrom(host.Addr(t.setup.IPv6), rivalPort), Work: cmp.Or(t.setup.RivalWork, t.setup.Work),
		}
		err = rival.StartServer()
	}
	return main, rival, err
}

func (t *trial) startRouter() error {
	wanted := t.setup.Router
	if wanted.Profile == "" {
		return nil
	}
	if wanted.NoPing {
		client := t.bed.Client
		if err := errors.Join(client.Sysctl("net/ipv4/icmp_echo_ignore_all", "1"), client.Sysctl("net/ipv6/icmp/echo_ignore_all", "1")); err != nil {
			return err
		}
	}
	config := wanted.Config + "\n"
	if t.setup.Rival != "" && !t.setup.HelpRival {
		config += fmt.Sprintf("clients.\"%s\" = \"off\"\n", t.bed.Clients[1].Addr(t.setup.IPv6))
	}
	options := testbed.RouterOptions{Binary: t.options.Router, Profile: wanted.Profile, Config: config + t.options.Config}
	if t.setup.Assess == 0 || wanted.Profile != string(scenario.Observe) {
		router, err := t.bed.StartRouter(options)
		if err != nil {
			return err
		}
		router.Renice(routerNice)
		t.router = router
	}
	return t.startAssess(options)
}

// stopRouter fails if the router had crashed, which failing open would hide.
func (t *trial) stopRouter() error {
	if t.router == nil {
		return nil
	}
	return t.router.Stop()
}

func (t *trial) metrics(records []emulator.Record) Metrics {
	metrics := Metrics{scenario.Late: 100 * t.bed.Emulator.LateShare()}
	metrics.addWork(t.outcomes...)
	if t.routerLoad > 0 {
		metrics[scenario.RouterCPU] = 100 * t.routerLoad
	}
	metrics.addQueue(records, t.began, t.setup)
	if t.answer != nil {
		metrics.addTrueLoss(records, t.answer.Loss)
	}
	if t.setup.Rival != "" {
		metrics.addRival(t.rival)
	}
	if !t.setup.Split && !t.setup.WireGuard {
		metrics.addRepairs(records, t.began, t.setup.Work.Upload > 0, len(t.outcomes))
		metrics.addCosts(records, t.began, len(t.outcomes))
	}
	if t.setup.LAN.LossEnds > 0 {
		metrics.addFinalCopies(records)
	}
	return metrics
}
