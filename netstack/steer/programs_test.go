package steer

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/netstack/packet"
	"github.com/pemi-router/pemi-router/netstack/steer/internal/bpf"
)

// The verifier skips what the constants rule out, so each setting is another program to it.
// Nothing is attached.
func TestTheKernelTakesEveryVariant(t *testing.T) {
	routes, _, err := readIdleHost()
	if err != nil {
		t.Skip(err)
	}
	routes.Close()
	var p programs
	defer p.close()
	if err := p.open(1); err != nil {
		t.Fatal(err)
	}
	for bits := range 8 {
		if _, err := p.forEdge(constants{lan: 1, ethernet: bits&1 != 0, probeWAN: bits&2 != 0, sampleTCP: bits&4 != 0}); err != nil {
			t.Errorf("%+v", err)
		}
	}
}

func TestOurFilterGetsAheadOfTheHostsWithoutTakingAPriorityInUse(t *testing.T) {
	for want, others := range map[uint16][]uint16{9: {49152, 10}, 4: {5, 20}, 1: {2}, 11: {1, 9, 10}} {
		if got := priorityBeside(slices.Clone(others)); got != want {
			t.Errorf("beside %v we take %d, want %d", others, got, want)
		}
	}
}

// loadEdge loads a LAN's programs without attaching them, and gives a flow of its client.
func loadEdge(t testing.TB) (*Steering, *edgePrograms, Flow) {
	s := &Steering{}
	p := &s.kernel.programs
	t.Cleanup(p.close)
	if err := p.open(1); err != nil {
		t.Skip(err)
	}
	loaded, err := p.forEdge(constants{lan: 1, ethernet: true, sampleTCP: true})
	flow := Flow{Client: netip.MustParseAddrPort("192.168.4.9:4444"), Remote: netip.MustParseAddrPort("203.0.113.1:443")}
	if err = errors.Join(err, p.Places.Put(bpf.Prefix(single(flow.Client.Addr())), bpf.SteerPlace{Lan: 1})); err != nil {
		t.Fatal(err)
	}
	return s, loaded, flow
}

func TestTheKernelKnowsWhichBytesPassedWithoutAGap(t *testing.T) {
	s, loaded, flow := loadEdge(t)
	const first, size = 1<<32 - 2500, 1000 // the numbers wrap
	seq := func(n uint32) uint32 { return first + n*size }
	pass := func(numbers ...uint32) (passed []uint32) {
		for _, n := range numbers {
			segment := packet.AppendUDP(nil, flow.Remote, flow.Client, make([]byte, 12+size))
			segment[9], segment[32] = unix.IPPROTO_TCP, 5<<4
			binary.BigEndian.PutUint32(segment[24:], seq(n))
			if _, err := loaded.Down.Run(&ebpf.RunOptions{Data: append([]byte{12: 0x08, 0}, segment...)}); err != nil {
				t.Fatal(err)
			}
		}
		for n := range uint32(9) {
			if s.Passed(flow, seq(n)) {
				passed = append(passed, n)
			}
		}
		return passed
	}
	if got := pass(1, 2, 3, 2); !slices.Equal(got, []uint32{1, 2, 3}) {
		t.Errorf("in order, and one again: %v", got)
	}
	if got := pass(5, 6, 4); !slices.Equal(got, []uint32{5, 6}) {
		t.Errorf("after a gap and its retransmission: %v", got)
	}
	if flow.Client = netip.AddrPortFrom(flow.Client.Addr(), 4444+uint16(s.kernel.programs.Streams.MaxEntries())); pass() != nil {
		t.Errorf("of another connection in the same slot: %v", pass())
	}
}

// What a packet that stays in the kernel pays. Nothing is attached.
func BenchmarkPassing(b *testing.B) {
	s, loaded, flow := loadEdge(b)
	client, remote := flow.Client, flow.Remote
	s.Bypass(flow, time.Hour)
	ack := packet.AppendUDP(nil, client, remote, []byte{0, 0, 0, 1, 8 << 4, 0x10, 11: 0, 1, 1, 8, 10, 23: 0})
	ack[9] = unix.IPPROTO_TCP
	segment := packet.AppendUDP(nil, remote, client, make([]byte, 1200))
	segment[9] = unix.IPPROTO_TCP
	for name, c := range map[string]struct {
		program *ebpf.Program
		packet  []byte
	}{
		"UDP": {loaded.Down, packet.AppendUDP(nil, remote, client, make([]byte, 1200))}, "TCP": {loaded.Down, segment}, "ACK": {loaded.Up, ack},
	} {
		b.Run(name, func(b *testing.B) {
			frame := append([]byte{12: 0x08, 0}, c.packet...)
			if _, err := c.program.Run(&ebpf.RunOptions{Data: frame, Repeat: uint32(b.N)}); err != nil {
				b.Fatal(err)
			}
		})
	}
}
