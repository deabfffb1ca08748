package steer

import (
	"context"
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pemi-router/pemi-router/netstack/hostwatch"
)

const (
	// The surveys of a host that keeps changing are spaced by a multiple of
	// the time that one takes, within bounds.
	settleFactor  = 10
	minSettleTime = 50 * time.Millisecond
	maxSettleTime = 500 * time.Millisecond
	// retryTime follows a failure, and resurveyTime a success: a program
	// can be detached without notice.
	retryTime    = 500 * time.Millisecond
	resurveyTime = 10 * time.Second
)

// Config says what to steer.
type Config struct {
	// LANs names the interfaces that face the clients. A port of a bridge
	// stands for the whole bridge.
	LANs []string
	// Exclude lists the clients whose packets stay in the kernel.
	Exclude []netip.Prefix
	// ProbeWAN also diverts the answers to probes of hosts outside the LANs.
	ProbeWAN bool
	// TCP diverts samples of the ACKs that show a gap, from clients whose TCP is in the kernel.
	TCP bool
}

// Steering keeps the kernel in step with a Config as the host changes. Its
// methods may be called from any goroutine.
type Steering struct {
	view atomic.Pointer[View]
	// The host rings outdated, and we ring changed.
	outdated, changed hostwatch.Bell
	stop              context.CancelFunc
	following         sync.WaitGroup
	// broken says that the programs may not fit the host, so the lease must lapse.
	broken atomic.Bool
	orders orders

	mu     sync.Mutex // guards what follows, but for the kernel's maps
	kernel kernel
	cfg    Config
	closed bool
}

// Start attaches to the named TUN, which must be up, after clearing leftovers; call [Check] first for
// plainer errors. It waits for LANs that are not ready, which [View] reports. Nothing is
// diverted until [Steering.Renew]. If it fails, the host is as it was.
func Start(tun string, cfg Config) (*Steering, error) {
	ctx, stop := context.WithCancel(context.Background())
	s := &Steering{outdated: hostwatch.NewBell(), changed: hostwatch.NewBell(), stop: stop}
	err := s.kernel.open(tun)
	if err == nil {
		err = hostwatch.Watch(ctx, s.outdated)
	}
	if err == nil {
		err = s.Reconfigure(cfg)
	}
	if err != nil {
		stop()
		return nil, errors.Join(err, s.kernel.close())
	}
	s.following.Go(func() { s.follow(ctx) })
	return s, nil
}

// View returns the latest snapshot, at the cost of one atomic load.
func (s *Steering) View() *View { return s.view.Load() }

// Changed receives after the view has changed. It is for one reader.
func (s *Steering) Changed() <-chan struct{} { return s.changed }

// Reconfigure applies cfg whole or not at all, and loses no packet.
func (s *Steering) Reconfigure(cfg Config) error {
	cfg.LANs, cfg.Exclude = slices.Clone(cfg.LANs), slices.Clone(cfg.Exclude)
	for i, prefix := range cfg.Exclude {
		if !prefix.IsValid() {
			return errors.New("an excluded prefix is not valid")
		}
		if prefix.Addr().Is4In6() && prefix.Bits() >= 96 {
			cfg.Exclude[i] = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-96)
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return errors.New("steering has stopped")
	}
	if err := s.converge(cfg); err != nil {
		s.outdated.Ring() // to undo half a change
		return err
	}
	s.cfg = cfg
	return nil
}

// Close withdraws everything. To lose no packet, first call Pause and write back what
// the TUN still holds. Write nothing later: it would enter the host from the TUN.
func (s *Steering) Close() error {
	s.mu.Lock()
	closed := s.closed
	s.closed = true
	s.mu.Unlock()
	if closed {
		return nil
	}
	s.Pause()
	s.stop()
	s.following.Wait()
	return s.kernel.close()
}

// follow converges whenever the host may have changed.
func (s *Steering) follow(ctx context.Context) {
	for wait := resurveyTime; ; {
		if s.outdated.Await(ctx, wait); ctx.Err() != nil {
			return
		}
		began := time.Now()
		wait = s.resurvey()
		hostwatch.Rest(ctx, min(max(minSettleTime, settleFactor*time.Since(began)), maxSettleTime))
	}
}

// resurvey converges, and says when to do so again at the latest.
func (s *Steering) resurvey() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	err := s.converge(s.cfg)
	if err != nil {
		// A device that goes away under us is enough for one failure.
		err = s.converge(s.cfg)
	}
	s.broken.Store(err != nil)
	if err != nil {
		s.Pause()
		view := *s.View()
		view.Warnings = []Warning{{"steering-failed", "traffic is left to the kernel: " + err.Error(),
			"the router keeps trying; if this lasts, restart it"}}
		s.publish(&view)
		return retryTime
	}
	return resurveyTime
}

func (s *Steering) converge(cfg Config) error {
	h, err := s.kernel.survey()
	if err != nil {
		return err
	}
	p, view := newPlan(h, cfg)
	if err := s.kernel.apply(p, cfg); err != nil {
		return err
	}
	view.EchoID = s.kernel.echoID
	s.publish(view)
	return nil
}

func (s *Steering) publish(view *View) {
	if !reflect.DeepEqual(view, s.View()) {
		s.view.Store(view)
		s.changed.Ring()
	}
}
