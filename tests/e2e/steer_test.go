package e2e

import (
	"errors"
	"net/netip"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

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
			s.tun = device.Fds[0]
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
		} else if _, ok := packet.Parse(buffer[:n]); ok {
			s.crossed.Add(1)
			packet.AddHops(buffer[:n], steer.Hops)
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
		if got := s.Bypass(key, time.Hour); got != 64*time.Second {
			t.Errorf("the longest bypass is %v, want 64s", got)
		}
		s.expectSteered(t, other, "for another flow")
		s.expectInKernel(t, f, "while bypassed")
		noError(t, s.Reconfigure(steer.Config{LANs: []string{testbed.LANInterface}, ProbeWAN: true}))
		s.Renew()
		s.expectInKernel(t, f, "after the rules changed")
		s.Reclaim(key)
		s.expectSteered(t, f, "once reclaimed")
		if got := s.Bypass(key, 1900*time.Millisecond); got != time.Second {
			t.Errorf("a bypass of 1.9s lasts %v, want 1s", got)
		}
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
