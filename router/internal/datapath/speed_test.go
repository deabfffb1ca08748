package datapath

import (
	"fmt"
	"runtime/debug"
	"slices"
	"testing"
	"time"

	"github.com/sirupsen/logrus/hooks/test"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/netstack/packet"
	"github.com/pemi-router/pemi-router/netstack/tunnel"
)

// treadmill drives the loop by hand, with the real engine: downloads that
// share 10,000 packets a second, every second one answered.
type treadmill struct {
	loop  *loop
	flows []treadmillFlow
	turn  int
	frame []byte
}

type treadmillFlow struct{ packet, reply, gapReply []byte }

func newTreadmill(profile engine.Profile, flows int) *treadmill {
	k, opts := newKernel(), DefaultOptions()
	k.discard, opts.Bypass, opts.Engine.Profile = true, false, profile
	opts.Log, _ = test.NewNullLogger()
	m := &treadmill{loop: newLoop(opts, k, k), frame: make([]byte, 1500)}
	m.loop.share = share{meter: k, watchUntil: never}
	var tuples []tuple
	for i := range flows {
		t := tupleOf(host(i%100), i)
		tuples = append(tuples, t)
		m.flows = append(m.flows, treadmillFlow{t.down(t.server.Short(1200)).Packet, t.up(t.client.Short(40)).Packet, t.up(t.client.Short(42)).Packet})
	}
	for _, t := range tuples {
		m.receive(t.handshake()[0].Packet)
	}
	m.loop.now += 50 * time.Millisecond
	for _, t := range tuples {
		m.receive(t.handshake()[1].Packet)
	}
	for range max(5000, 20*flows) {
		m.step()
	}
	return m
}

func (m *treadmill) receive(b []byte) {
	m.loop.receive(tunnel.Frame{Packet: m.frame[:copy(m.frame, b)]})
	m.loop.load.caughtUp()
	m.loop.fireTimers()
}

// step passes one packet, and now and then a reply, some of which show a loss.
func (m *treadmill) step() {
	f, round := &m.flows[m.turn%len(m.flows)], m.turn/len(m.flows)
	m.turn++
	m.loop.now += 100 * time.Microsecond
	m.receive(f.packet)
	switch {
	case round%100 == 99:
		m.receive(f.gapReply)
	case round%2 == 1:
		m.receive(f.reply)
	}
}

func skipUnderRace(t *testing.T) {
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("under the race detector, sync.Pool drops buffers on purpose")
	}
}

func TestPacketsAllocateNothing(t *testing.T) {
	skipUnderRace(t)
	for _, profile := range []engine.Profile{engine.Observe, engine.Paper, engine.Auto} {
		m := newTreadmill(profile, 3)
		// The average is rounded down, so one run spans every kind of event.
		allocations := testing.AllocsPerRun(20, func() {
			for range 300 {
				m.step()
			}
		})
		if allocations != 0 {
			t.Errorf("%s: %v allocations in 300 packets, want 0", profile, allocations)
		}
	}
}

func BenchmarkPacket(b *testing.B) {
	for _, flows := range []int{10, 1000, 10000} {
		b.Run(fmt.Sprint(flows, "-flows"), func(b *testing.B) {
			m := newTreadmill(engine.Auto, flows)
			b.ReportAllocs()
			for b.Loop() {
				m.step()
			}
		})
	}
}

// FuzzReceive sends any frame into a live flow, whose engine holds replies.
func FuzzReceive(f *testing.F) {
	for _, client := range bothFamilies {
		t := tupleOf(client, 1)
		f.Add(t.down(t.server.Short(100)).Packet, uint16(0))
		f.Add(t.up(t.client.Short(40), t.client.Short(40), t.client.Short(30)).Packet, uint16(40))
		f.Add(downloadTo(client, 1).ack(0, 1, 2).Packet, uint16(0))
		f.Add(downloadTo(client, 1).data(0, 3).Packet, uint16(mss))
	}
	f.Fuzz(func(t *testing.T, b []byte, segmentSize uint16) {
		k := newKernel()
		l := newLoop(DefaultOptions(), k, k)
		l.newEngine = func(*engine.Client, *engine.Server) quicEngine { return &script{hold: holdAll} }
		for _, client := range bothFamilies {
			for _, frame := range tupleOf(client, 1).handshake() {
				l.receive(frame)
			}
		}
		k.written, l.counters.forwarded = nil, 0
		l.receive(tunnel.Frame{Packet: slices.Clone(b), SegmentSize: int(segmentSize)})
		l.suspendAll()
		var out uint64
		for _, frame := range k.written {
			out++
			if udp, ok := packet.Parse(frame.Packet); ok && udp.Size == len(udp.Payload) {
				out += uint64(frame.Segments(&udp)) - 1
			} else if tcp := new(packet.TCP); tcp.Parse(frame.Packet) && tcp.Size == len(tcp.Payload) {
				out += uint64(frame.Parts(tcp.Size)) - 1
			}
		}
		if out != l.counters.forwarded || l.counters.events[panicked] != 0 || l.store.bufferedBytes != 0 {
			t.Errorf("%d datagrams in, %d out; %d panics; %d bytes left", l.counters.forwarded, out, l.counters.events[panicked], l.store.bufferedBytes)
		}
	})
}
