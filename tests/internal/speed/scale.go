package speed

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/netstack/quic"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// busyRate is in steps a second: brisk, but far from overload.
const busyRate = 10_000

// download passes n times two packets and a reply, going round the flows.
func (m *mesh) download(n int) {
	packet, reply := m.server.Short(packetSize), m.client.Short(replySize)
	paced(n, busyRate, func(i int) {
		flow := i % m.flows()
		m.down(flow, packet)
		m.down(flow, packet)
		m.up(flow, reply)
	})
}

func measureFlows(ctx context.Context, o *Options) (figures []Figure, err error) {
	sizes := []struct{ clients, servers int }{{10, 1}, {100, 10}, {100, 100}}
	var setups []setup
	for range sizes {
		setups = append(setups, kernelAlone, allWatched)
	}
	costs, err := o.inTurns(ctx, setups, func(r *rig, i int) (cost float64, err error) {
		err = withMesh(r, sizes[i/2].clients, sizes[i/2].servers, func(m *mesh) error {
			cost, err = m.costPerDatagram(ctx)
			return err
		})
		return cost, err
	})
	if err != nil {
		return nil, err
	}
	cheapest := min(median(costs[1]), median(costs[3]), median(costs[5]))
	for i, size := range sizes {
		cost := median(costs[2*i+1])
		figures = append(figures, Figure{
			Name:   fmt.Sprintf("CPU a datagram, %d flows", size.clients*size.servers),
			Kernel: median(costs[2*i]), Router: cost, Unit: "µs",
			Result: cost / cheapest, ResultIs: "of the cheapest", AtMost: new(2.0),
		})
	}
	return figures, nil
}

// costPerDatagram is in microseconds of the router's CPU time. Without a router
// it is the sending thread's, in which the kernel forwards.
func (m *mesh) costPerDatagram(ctx context.Context) (float64, error) {
	const steps = busyRate
	if err := m.connect(); err != nil {
		return 0, err
	}
	m.download(m.flows())
	if m.rig.router == nil {
		before := threadTime()
		m.download(steps)
		return float64((threadTime() - before).Microseconds()) / (3 * steps), nil
	}
	used, err := m.rig.cpuDuring(func() error { m.download(steps); return nil })
	if err != nil {
		return 0, err
	}
	s, err := m.rig.status(ctx)
	if err == nil && s.Flows < m.flows()*9/10 {
		err = fmt.Errorf("the router followed only %d of %d flows", s.Flows, m.flows())
	}
	return float64(used.Microseconds()) / (3 * steps), err
}

func threadTime() time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &t) // every Linux has this clock
	return time.Duration(t.Nano())
}

func measureIdle(ctx context.Context, o *Options) (figures []Figure, err error) {
	const idleTime = 10 * time.Second
	err = o.in(ctx, byDefault, func(r *rig) error {
		used, err := r.cpuDuring(func() error {
			select {
			case <-ctx.Done():
			case <-time.After(idleTime):
			}
			return ctx.Err()
		})
		memory, memoryErr := r.peakMegabytes()
		figures = []Figure{
			plain("Idle, memory", memory, "MB", 25),
			plain("Idle, CPU", 100*used.Seconds()/idleTime.Seconds(), "% of a core", 0.5),
		}
		return errors.Join(err, memoryErr)
	})
	return figures, err
}

func measureMemory(ctx context.Context, o *Options) (figures []Figure, err error) {
	err = o.in(ctx, allWatched, func(r *rig) error {
		return withMesh(r, 130, 100, func(m *mesh) error {
			if err := m.connect(); err != nil {
				return err
			}
			m.download(2 * m.flows())
			m.flood()
			// Packets that draw no reply are kept the longest.
			packet := m.server.Short(packetSize)
			paced(8*m.flows(), 10*busyRate, func(i int) { m.down(i/8, packet) })
			paced(8*m.flows(), 10*busyRate, func(i int) { m.down(i/1000, packet) })
			if _, err := r.router.Ask(ctx, "flows", "--json"); err != nil {
				return err
			}
			s, err := r.status(ctx)
			memory, memoryErr := r.peakMegabytes()
			figure := plain("At the limits, peak memory", memory, "MB", 100)
			figure.Note = fmt.Sprintf("%d QUIC flows; met %s", s.Flows, s.limitsMet())
			figures = []Figure{figure}
			return errors.Join(err, memoryErr)
		})
	})
	return figures, err
}

// flood opens 100,000 flows from one client, then one each from 2,000 addresses.
func (m *mesh) flood() {
	const ports = 50_000
	payload := m.client.Long(quic.Initial, packetSize)
	paced(2*ports, 5*busyRate, func(i int) {
		m.send(m.clients[i/ports*meshAddresses], m.rig.Server.IPv4, 1+i%ports, payload)
	})
	paced(2000, busyRate, func(i int) {
		addr := testbed.LAN6.Addr().As16()
		addr[13], addr[14], addr[15] = 1, byte(i>>8), byte(i)
		fd := m.open(m.rig.Client, netip.AddrFrom16(addr), firstPort)
		m.send(fd, m.rig.Server.IPv6, firstPort, payload)
		unix.Close(fd)
	})
}

func (s *status) limitsMet() string {
	var names []string
	for name, count := range s.Counters.Events {
		if count > 0 && strings.HasSuffix(name, "_limit") {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return strings.Join(names, ", ")
}
