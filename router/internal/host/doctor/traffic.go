package doctor

import (
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/netstack/packet"
	"github.com/pemi-router/pemi-router/router/internal/config"
	"github.com/pemi-router/pemi-router/router/internal/host/lan"
	"github.com/pemi-router/pemi-router/router/internal/reporting/text"
)

const (
	discardPort   = 9
	probeTries    = 10
	probeInterval = 100 * time.Millisecond
)

// checkTraffic hands each LAN a datagram that seems to come from outside, and
// watches the router's count of forwarded packets move.
func (e *exam) checkTraffic(ctx context.Context, networks []network) {
	switch {
	case e.running == nil:
		e.add("traffic", Skipped, "no router is running", "start it with `sudo pemi-router up`, then run doctor again")
		return
	case !e.privileged:
		return
	}
	for _, served := range e.running.LANs {
		if !served.Attached {
			e.add("traffic", Fail, "the router is not attached to "+served.Name, "mend what `pemi-router status` reports")
			continue
		}
		i := slices.IndexFunc(networks, func(n network) bool { return n.name == served.Name })
		if i < 0 {
			continue // checkLAN has said why
		}
		target, found := e.target(networks[i])
		if !found {
			e.add("traffic", Skipped, "the clients of "+served.Name+" are left out, or have every address", "see [clients] in the config file")
			continue
		}
		switch passed, err := e.probe(ctx, served.Name, target); {
		case err != nil:
			e.add("traffic", Skipped, "cannot send a test packet: "+err.Error(), "run doctor with sudo, once the LAN is up")
		case passed:
			counters := e.running.Counters
			e.ok("traffic", "UDP on %s passes through the router, which has seen %s", served.Name, text.Count(counters.FlowsSeen, "QUIC flow"))
		default:
			e.add("traffic", Fail, "a test packet on "+served.Name+" did not reach the router",
				"look for what takes it first in `tc filter show dev "+served.Name+" egress` and `sudo nft list ruleset netdev`, or restart the router")
		}
	}
}

// target returns an address on the LAN that the config does not leave out, and that no neighbour
// has: steering would remember the test packet's made-up MAC address for it.
func (e *exam) target(n network) (netip.Addr, bool) {
	neighbours, _ := netlink.NeighList(0, netlink.FAMILY_ALL)
	for _, s := range n.subnets {
		for addr := range s.hosts {
			rule := slices.IndexFunc(e.Config.Clients, func(r config.ClientRule) bool { return r.Profile != "" && r.Prefix.Contains(addr) })
			inUse := !n.tunnel && slices.ContainsFunc(neighbours, func(n netlink.Neigh) bool { return n.IP.Equal(addr.AsSlice()) })
			if !inUse && (rule < 0 || e.Config.Clients[rule].Profile != config.Off) {
				return addr, true
			}
		}
	}
	return netip.Addr{}, false
}

func (e *exam) probe(ctx context.Context, device string, target netip.Addr) (passed bool, err error) {
	before, err := e.Status(ctx)
	if err != nil {
		return false, err
	}
	for range probeTries {
		if err := sendDatagram(device, target); err != nil {
			return false, err
		}
		time.Sleep(probeInterval)
		if after, err := e.Status(ctx); err != nil || after.Counters.Forwarded > before.Counters.Forwarded {
			return err == nil, err
		}
	}
	return false, nil
}

// sendDatagram puts an empty datagram for the discard port on the device's way
// out, past routing and the firewall.
func sendDatagram(device string, target netip.Addr) error {
	link, err := net.InterfaceByName(device)
	if err != nil {
		return err
	}
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("packet socket: %w", err)
	}
	defer unix.Close(fd)
	etherType := uint16(unix.ETH_P_IPV6)
	if target.Is4() {
		etherType = unix.ETH_P_IP
	}
	// A new port each time, since a flow that was seen before may be left to the kernel.
	source := netip.AddrPortFrom(lan.Outside(familyOf(target).number), clientPort+rand.N[uint16](16000))
	nobody := &unix.SockaddrLinklayer{
		Protocol: binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, etherType)),
		Ifindex:  link.Index, Halen: 6, Addr: [8]byte{2},
	}
	return unix.Sendto(fd, packet.AppendUDP(nil, source, netip.AddrPortFrom(target, discardPort), nil), 0, nobody)
}
