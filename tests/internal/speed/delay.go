package speed

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/sys/unix"
)

// delayRate is 10 Mbit/s, in packets a second.
const delayRate = 10e6 / 8 / packetSize

func measureDelay(ctx context.Context, o *Options) ([]Figure, error) {
	var down, up [2][]float64 // by setup
	_, err := o.inTurns(ctx, []setup{kernelAlone, allWatched}, func(r *rig, i int) (float64, error) {
		return 0, withMesh(r, 1, 1, func(m *mesh) error { return m.timeCrossings(&down[i], &up[i]) })
	})
	if err != nil {
		return nil, err
	}
	var figures []Figure
	for i, delays := range [][2][]float64{down, up} {
		for _, q := range []float64{0.5, 0.99} {
			f := Figure{
				Name:   fmt.Sprintf("Delay at 10 Mbit/s, %s, p%.0f", []string{"packets down", "replies up"}[i], 100*q),
				Kernel: quantile(delays[0], q), Router: quantile(delays[1], q), Unit: "µs", ResultIs: "µs added",
			}
			if f.Result = f.Router - f.Kernel; q == 0.5 {
				f.AtMost = new(100.0)
			}
			figures = append(figures, f)
		}
	}
	return figures, nil
}

// timeCrossings appends the microseconds from each send to the arrival at the
// other host. Every second packet is answered half an interval later, so that
// each datagram finds the router asleep.
func (m *mesh) timeCrossings(down, up *[]float64) error {
	client, server := m.clients[0], m.servers[0]
	for _, fd := range []int{client, server} {
		m.fail(unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1))
	}
	if err := m.connect(); err != nil {
		return err
	}
	time.Sleep(20 * time.Millisecond)
	m.drain(client)
	m.drain(server)
	cross := func(send func(int, []byte), payload []byte, receiver int, delays *[]float64) {
		if m.err != nil {
			return
		}
		sent := time.Now()
		send(0, payload)
		arrived, err := m.arrival(receiver)
		m.fail(err)
		*delays = append(*delays, float64(arrived.Sub(sent))/1e3)
	}
	paced(int(2*delayRate*runTime.Seconds()), 2*delayRate, func(i int) {
		switch i % 4 {
		case 0, 2:
			cross(m.down, m.server.Short(packetSize), client, down)
		case 3:
			cross(m.up, m.client.Short(replySize), server, up)
		}
	})
	return nil
}
