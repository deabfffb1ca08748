package speed

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"
)

// slice is short enough that the machine's speed cannot drift between two.
const slice = 5 * time.Millisecond

// pump sends a batch down, and returns the bytes that have arrived since the last.
type pump func() int

// traffic opens a flow through a mesh, and lends its pump to use.
type traffic func(m *mesh, setup int, use func(pump) error) error

// sideBySide returns the kernel's and the router's Mbit/s, round by round. The
// cost to traffic that we leave alone is far below the noise between whole runs,
// so both networks stand at once, and one thread serves them in alternate slices.
func (o *Options) sideBySide(ctx context.Context, open traffic) (rates [2][]float64, err error) {
	with := func(i int, use func(pump) error) error {
		return o.in(ctx, []setup{kernelAlone, byDefault}[i], func(r *rig) error {
			return withMesh(r, 1, 1, func(m *mesh) error { return open(m, i, use) })
		})
	}
	for round := 0; round < o.Rounds && err == nil; round++ {
		var pumps [2]pump
		first, second := round%2, 1-round%2
		err = with(first, func(p pump) error {
			pumps[first] = p
			return with(second, func(p pump) error {
				pumps[second] = p
				for i, rate := range alternate(pumps) {
					if rate == 0 {
						return errors.New("nothing arrived")
					}
					rates[i] = append(rates[i], rate)
				}
				return nil
			})
		})
	}
	return rates, err
}

// alternate runs each pump for runTime in all, and returns their Mbit/s.
func alternate(pumps [2]pump) (rates [2]float64) {
	var bytes [2]int
	var spent [2]time.Duration
	for turn := range 2 * int(runTime/slice) {
		i, start := turn%2, time.Now()
		for time.Since(start) < slice {
			bytes[i] += pumps[i]()
		}
		spent[i] += time.Since(start)
	}
	for i := range rates {
		rates[i] = float64(bytes[i]) * 8 / 1e6 / spent[i].Seconds()
	}
	return rates
}

func measureTCP(ctx context.Context, o *Options) ([]Figure, error) {
	var diverted uint64
	rates, err := o.sideBySide(ctx, func(m *mesh, _ int, use func(pump) error) error {
		if err := m.streamTCP(use); err != nil {
			return err
		}
		s, err := m.rig.status(ctx)
		diverted += s.Counters.Forwarded
		return err
	})
	if err != nil {
		return nil, err
	}
	figure := share("Bulk TCP", rates[0], rates[1], new(0.97))
	figure.Note += fmt.Sprintf("; %d packets entered the TUN", diverted)
	return []Figure{figure}, nil
}

func measureUDP(ctx context.Context, o *Options) ([]Figure, error) {
	var lost [2]int
	rates, err := o.sideBySide(ctx, func(m *mesh, i int, use func(pump) error) error { return m.streamUDP(&lost[i], use) })
	if err != nil {
		return nil, err
	}
	figure := share("Sustained UDP that is not QUIC", rates[0], rates[1], new(0.97))
	figure.Note += fmt.Sprintf("; %d datagrams lost, and %d by the kernel alone", lost[1], lost[0])
	return []Figure{figure}, nil
}

// streamUDP pumps RTP-like datagrams.
func (m *mesh) streamUDP(lost *int, use func(pump) error) error {
	// Room for a backlog of the router's, which this thread could not take at once.
	m.fail(unix.SetsockoptInt(m.clients[0], unix.SOL_SOCKET, unix.SO_RCVBUF, 4<<20))
	payload := make([]byte, packetSize)
	payload[0] = 0x80
	m.up(0, payload)
	if _, err := m.arrival(m.servers[0]); err != nil {
		return err
	}
	err := use(func() int {
		const batch = 16
		for range batch {
			m.down(0, payload)
		}
		received := m.drain(m.clients[0])
		*lost += batch - received
		return received * packetSize
	})
	time.Sleep(50 * time.Millisecond) // for those still under way
	*lost -= m.drain(m.clients[0])
	return err
}

// streamTCP pumps a download.
func (m *mesh) streamTCP(use func(pump) error) error {
	var listener, client int
	stream := func(fd *int) func() error {
		return func() (err error) {
			*fd, err = unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
			return err
		}
	}
	if err := m.rig.Server.Do(stream(&listener)); err != nil {
		return err
	}
	defer unix.Close(listener)
	if err := m.rig.Client.Do(stream(&client)); err != nil {
		return err
	}
	defer unix.Close(client)
	address := socketAddress(m.rig.Server.IPv4, firstPort)
	m.fail(errors.Join(unix.Bind(listener, address), unix.Listen(listener, 1)))
	_ = unix.Connect(client, address) // still under way; a failure shows below
	_, _ = unix.Poll([]unix.PollFd{{Fd: int32(listener), Events: unix.POLLIN}}, 2000)
	server, _, err := unix.Accept4(listener, unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK)
	if err != nil {
		return fmt.Errorf("the TCP connection did not arrive: %w", err)
	}
	defer unix.Close(server)
	buffer := make([]byte, 64<<10)
	return use(func() int {
		_, _ = unix.Write(server, buffer) // a full window is no error
		n, _ := unix.Read(client, buffer)
		return max(n, 0)
	})
}
