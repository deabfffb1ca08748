package e2e

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"os"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/netstack/packet"
	"github.com/pemi-router/pemi-router/netstack/steer"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// bareSteering is package steer under the simplest packet loop, for what the
// binary does not let a test command.
type bareSteering struct {
	*steer.Steering
	bed     *testbed.Testbed
	tun     *os.File
	crossed atomic.Int64
	echoes  chan packet.Echo
}

func startBareSteering(t *testing.T, cfg steer.Config) *bareSteering {
	s := &bareSteering{bed: testbed.Start(t, testbed.Options{}), echoes: make(chan packet.Echo, 8)}
	cfg.LANs = []string{testbed.LANInterface}
	noError(t, s.bed.Router.Do(func() (err error) {
		device := &netlink.Tuntap{
			LinkAttrs: netlink.LinkAttrs{Name: "pemi0"}, Mode: netlink.TUNTAP_MODE_TUN,
			Flags: netlink.TUNTAP_NO_PI, NonPersist: true, Queues: 1,
		}
		if err = netlink.LinkAdd(device); err == nil {
			s.tun, err = device.Fds[0], netlink.LinkSetUp(device)
		}
		if err == nil {
			s.Steering, err = steer.Start(device.Name, cfg)
		}
		return err
	}))
	t.Cleanup(func() { noError(t, errors.Join(s.Close(), s.tun.Close())) })
	go s.loop()
	return s
}

func (s *bareSteering) loop() {
	for buffer := make([]byte, 1<<16); ; {
		n, err := s.tun.Read(buffer)
		if err != nil {
			return
		}
		if echo, ok := packet.ParseEcho(buffer[:n]); ok {
			s.echoes <- echo
		} else if !packet.IsMulticast(buffer[:n]) {
			s.crossed.Add(1)
			_, _ = s.tun.Write(buffer[:n])
		}
	}
}

// crossings is how many of an exchange's two packets went through the TUN.
func (s *bareSteering) crossings(f udpFlow) int64 {
	before := s.crossed.Load()
	f.exchange([]byte("hello"))
	return s.crossed.Load() - before
}

func (s *bareSteering) expectSteered(t *testing.T, f udpFlow, when string) {
	t.Helper()
	testbed.Eventually(t, "both directions are steered "+when, func() bool {
		s.Renew()
		return s.crossings(f) == 2
	})
}

func (s *bareSteering) expectInKernel(t *testing.T, f udpFlow, when string) {
	t.Helper()
	if n := s.crossings(f); n != 0 {
		t.Fatalf("%d packets crossed the TUN %s", n, when)
	}
}

func TestSteeringLastsAsLongAsItsLease(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		s := startBareSteering(t, steer.Config{})
		f := openFlow(t, s.bed.Client, s.bed.Server, ipv6)
		s.expectInKernel(t, f, "before the first lease")
		s.expectSteered(t, f, "under a lease")
		s.Pause()
		s.expectInKernel(t, f, "after a pause")
		s.expectSteered(t, f, "again")
		time.Sleep(steer.Lease + 50*time.Millisecond)
		s.expectInKernel(t, f, "after the lease ran out")
	})
}

func TestBypassLeavesOneFlowToTheKernel(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		s := startBareSteering(t, steer.Config{})
		f, other := openFlow(t, s.bed.Client, s.bed.Server, ipv6), openFlow(t, s.bed.Client, s.bed.Server, ipv6)
		key := steer.Flow{Client: f.client.addr, Remote: f.dial}
		s.Bypass(key, time.Hour)
		s.expectSteered(t, other, "for another flow")
		s.expectInKernel(t, f, "while bypassed")
		noError(t, s.Reconfigure(steer.Config{LANs: []string{testbed.LANInterface}, ProbeWAN: true}))
		s.Renew()
		s.expectInKernel(t, f, "after the rules changed")
		s.Reclaim(key)
		s.expectSteered(t, f, "once reclaimed")
		s.Bypass(key, 100*time.Millisecond)
		s.expectSteered(t, f, "once the bypass has run out")
		s.BypassClient(key.Client.Addr(), time.Minute)
		s.expectInKernel(t, other, "while its client was bypassed")
	})
}

func TestCommandsToSteeringDoNotAllocate(t *testing.T) {
	s := startBareSteering(t, steer.Config{})
	key := steer.Flow{Client: netip.AddrPortFrom(s.bed.Client.IPv6, 1), Remote: netip.AddrPortFrom(s.bed.Server.IPv6, 2)}
	// A survey of the host, in the background, would be counted too.
	testbed.Eventually(t, "the commands run without an allocation", func() bool {
		return testing.AllocsPerRun(50, func() {
			s.Renew()
			s.Bypass(key, time.Second)
			s.Reclaim(key)
			s.SteerTCP(key.Client.Addr(), time.Second)
			s.View().Direction(key.Client.Addr(), key.Remote.Addr())
		}) == 0
	})
}

func TestProbesOfEitherEndComeBackThroughTheTUN(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		s := startBareSteering(t, steer.Config{ProbeWAN: true})
		client, server := s.bed.Client.Addr(ipv6), s.bed.Server.Addr(ipv6)
		_, own := s.View().Locate(client)
		for _, probe := range []packet.Echo{{Src: own, Dst: client}, {Src: client, Dst: server}} {
			s.expectSteered(t, openFlow(t, s.bed.Client, s.bed.Server, ipv6), "at first")
			probe.ID = s.View().EchoID
			_, err := s.tun.Write(packet.AppendEcho(nil, probe))
			noError(t, err)
			select {
			case answer := <-s.echoes:
				if !answer.Reply || answer.Src != probe.Dst {
					t.Errorf("a probe of %v drew %+v", probe.Dst, answer)
				}
			case <-time.After(arrivalPatience):
				t.Errorf("a probe of %v drew no answer", probe.Dst)
			}
		}
	})
}

func TestTCPIsSteeredOnlyOnOrder(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		s := startBareSteering(t, steer.Config{})
		n, client := &network{Testbed: s.bed, t: t}, s.bed.Client.Addr(ipv6)
		crossings := func() int64 {
			s.Renew()
			before := s.crossed.Load()
			_, err := n.connectTCP(n.Client, n.Server, n.Server.Addr(ipv6))
			noError(t, err)
			return s.crossed.Load() - before
		}
		if got := crossings(); got != 0 {
			t.Errorf("%d packets crossed the TUN unasked", got)
		}
		s.SteerTCP(client, time.Minute)
		n.eventually("the client's TCP crosses the TUN", func() bool { return crossings() > 10 })
		s.SteerTCP(client, 0)
		n.eventually("it is back in the kernel", func() bool { return crossings() == 0 })
	})
}

// pureACK is a TCP segment with no data. Steering reads no checksum.
func pureACK(src, dst netip.AddrPort, ack uint32, options ...byte) []byte {
	tcp := make([]byte, 20, 60)
	binary.BigEndian.PutUint32(tcp[8:], ack)
	tcp[12], tcp[13] = byte(20+len(options))<<2, 0x10
	tcp = append(tcp, options...)
	p := packet.AppendUDP(nil, src, dst, tcp[8:])
	p[byFamily(src.Addr().Is6(), 9, 6)] = unix.IPPROTO_TCP
	return byFamily(src.Addr().Is6(), sealIPv4, slices.Clone)(p)
}

func TestACKsThatShowAGapAreSampled(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		s := startBareSteering(t, steer.Config{TCP: true})
		n := &network{Testbed: s.bed, t: t}
		src, dst := netip.AddrPortFrom(n.Client.Addr(ipv6), 4444), netip.AddrPortFrom(n.Server.Addr(ipv6), 443)
		timestamps, sack := []byte{1, 1, 8, 10, 5, 5, 5, 5, 5, 5, 5, 5}, []byte{1, 1, 5, 10, 0, 0, 9, 0, 0, 0, 10, 0}
		// samples counts those of the segments that cross before a datagram behind them has.
		f := n.flow(ipv6)
		samples := func(segments ...[]byte) int64 {
			s.Renew()
			before := s.crossed.Load()
			n.sendFrames(n.Client, nil, segments...)
			f.exchange([]byte("behind"))
			return s.crossed.Load() - before - 2
		}
		if got := samples(pureACK(src, dst, 1), pureACK(src, dst, 2, timestamps...), pureACK(src, dst, 3, timestamps...)); got > 0 {
			t.Errorf("%d ACKs without a gap were sampled", got)
		}
		for kind, segments := range map[string][][]byte{
			"SACK":             {pureACK(src, dst, 4, sack...)},
			"timestamps, SACK": {pureACK(src, dst, 5, slices.Concat(timestamps, sack)...)},
			"duplicate":        slices.Repeat([][]byte{pureACK(src, dst, 6)}, 4),
		} {
			n.eventually("an ACK is sampled: "+kind, func() bool { return samples(segments...) == 1 })
		}
	})
}

func TestEachClientsTrafficIsCountedOnce(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		s := startBareSteering(t, steer.Config{})
		f := openFlow(t, s.bed.Client, s.bed.Server, ipv6)
		client, size := f.client.addr.Addr(), uint64(byFamily(ipv6, 28, 48)+len("hello"))
		s.expectSteered(t, f, "at first")
		before := s.Counts()[client]
		s.crossings(f)
		s.BypassQUIC(steer.Flow{Client: f.client.addr, Remote: f.dial}, time.Minute)
		s.crossings(f)
		s.crossings(f)
		after := s.Counts()[client]
		if after.Up.UDP-before.Up.UDP != size || after.Down.UDP-before.Down.UDP != size || after.Up.QUIC != 2*size || after.Down.QUIC != 2*size {
			t.Errorf("the count went from %+v to %+v, want %d bytes of UDP and twice that of QUIC", before, after, size)
		}
		if mac, ok := s.MAC(client); !ok || !slices.Equal(mac[:], macOf(t, s.bed.Client)) {
			t.Errorf("the client's MAC address is %x, want %v", mac, macOf(t, s.bed.Client))
		}
	})
}
