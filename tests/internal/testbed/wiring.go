package testbed

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/tests/internal/emulator"
)

// end is one interface of a link.
type end struct {
	host   *Host
	name   string
	hop    emulator.Hop
	number byte
}

func (e end) mac() net.HardwareAddr { return net.HardwareAddr{2, 0, 0, 0x77, byte(e.hop), e.number} }

func (e end) addresses() [2]netip.Prefix {
	prefixes := [2]netip.Prefix{LAN4, LAN6}
	if e.hop == emulator.WAN {
		prefixes = [2]netip.Prefix{WAN4, WAN6}
	}
	for i, subnet := range prefixes {
		raw := subnet.Addr().AsSlice()
		raw[len(raw)-1] = e.number
		address, _ := netip.AddrFromSlice(raw)
		prefixes[i] = netip.PrefixFrom(address, subnet.Bits())
	}
	return prefixes
}

// hop is a link and its ends; the first is the one nearer to the server.
type hop struct {
	link *emulator.Link
	ends []end
}

func (b *Testbed) wire(options Options) error {
	wan := hop{options.WAN, []end{
		{b.Server, HostInterface, emulator.WAN, serverNumber},
		{b.Router, WANInterface, emulator.WAN, routerNumber},
	}}
	lan := hop{options.LAN, []end{{b.Router, LANInterface, emulator.LAN, routerNumber}}}
	for i, client := range b.Clients {
		lan.ends = append(lan.ends, end{client, HostInterface, emulator.LAN, byte(firstClientNumber + i)})
	}
	var segments []emulator.Segment
	for _, h := range []hop{wan, lan} { // the LAN comes last, to give the router its own addresses
		var err error
		if h.link == nil {
			err = b.connectBare(h.ends)
		} else {
			var segment emulator.Segment
			segment, err = b.connectEmulated(h)
			segments = append(segments, segment)
		}
		if err == nil {
			err = h.configure()
		}
		if err != nil {
			return fmt.Errorf("wire the %s: %w", h.ends[0].hop, err)
		}
	}
	if len(segments) == 0 {
		return nil
	}
	var err error
	if b.Emulator, err = emulator.Start(options.Seed, segments...); err == nil {
		b.onClose(b.Emulator.Close)
	}
	return err
}

// connectBare joins two ends directly, and more through a switch.
func (b *Testbed) connectBare(ends []end) error {
	if len(ends) == 2 {
		return Veth(ends[0].host, ends[0].name, ends[1].host, ends[1].name)
	}
	hub, err := b.NewHost("switch")
	if err != nil {
		return err
	}
	bridge := &netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: "br0", Flags: net.FlagUp}, MulticastSnooping: new(false)}
	if err := hub.Netlink.LinkAdd(bridge); err != nil {
		return err
	}
	for i, e := range ends {
		port := &netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: fmt.Sprint("port", i)}}
		if err := Veth(hub, port.Name, e.host, e.name); err != nil {
			return err
		}
		if err := hub.Netlink.LinkSetMaster(port, bridge); err != nil {
			return err
		}
		if err := hub.Netlink.LinkSetUp(port); err != nil {
			return err
		}
	}
	return nil
}

// Veth joins two hosts with a pair of interfaces, which it leaves down.
func Veth(a *Host, nameInA string, b *Host, nameInB string) error {
	attrs := netlink.NewLinkAttrs()
	attrs.Name = nameInA
	pair := netlink.NewVeth(attrs)
	pair.PeerName, pair.PeerNamespace = nameInB, netlink.NsFd(b.Namespace)
	return a.Netlink.LinkAdd(pair)
}

func (b *Testbed) connectEmulated(h hop) (emulator.Segment, error) {
	ports := make([]emulator.Port, len(h.ends))
	for i, e := range h.ends {
		err := e.host.Do(func() error {
			fd, err := unix.Open(tunDevice, unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
			if err != nil {
				return fmt.Errorf("open %s: %w", tunDevice, err)
			}
			b.onClose(func() error { return unix.Close(fd) })
			ports[i] = emulator.Port{FD: fd, MAC: e.mac()}
			request, err := unix.NewIfreq(e.name)
			if err != nil {
				return err
			}
			request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
			return unix.IoctlIfreq(fd, unix.TUNSETIFF, request)
		})
		if err != nil {
			return emulator.Segment{}, err
		}
	}
	return emulator.Segment{Hop: h.ends[0].hop, Link: *h.link, Upstream: ports[0], Downstream: ports[1:]}, nil
}

func (h hop) configure() error {
	upstream := h.ends[0]
	for _, e := range h.ends {
		if err := e.bringUp(); err != nil {
			return err
		}
	}
	for _, e := range h.ends {
		if err := e.awaitIPv6(); err != nil {
			return err
		}
	}
	for _, e := range h.ends[1:] {
		if err := e.routeThrough(upstream); err != nil {
			return err
		}
		// Resolving a neighbour would add a round trip to the first handshake.
		if err := e.learn(upstream, h.link != nil); err != nil {
			return err
		}
		if err := upstream.learn(e, h.link != nil); err != nil {
			return err
		}
	}
	return nil
}

func (e end) bringUp() error {
	link, err := e.host.Netlink.LinkByName(e.name)
	if err != nil {
		return err
	}
	if err := e.host.Netlink.LinkSetHardwareAddr(link, e.mac()); err != nil {
		return err
	}
	addresses := e.addresses()
	e.host.IPv4, e.host.IPv6 = addresses[0].Addr(), addresses[1].Addr()
	for _, prefix := range addresses {
		network := &net.IPNet{IP: prefix.Addr().AsSlice(), Mask: net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen())}
		if err := e.host.Netlink.AddrAdd(link, &netlink.Addr{IPNet: network, Flags: unix.IFA_F_NODAD}); err != nil {
			return err
		}
	}
	return e.host.Netlink.LinkSetUp(link)
}

// awaitIPv6 waits for the kernel to notice the carrier and finish the addresses,
// the link-local one among them. Until then it drops IPv6.
func (e end) awaitIPv6() error {
	tentative := func(a netlink.Addr) bool { return a.Flags&unix.IFA_F_TENTATIVE != 0 }
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		link, err := e.host.Netlink.LinkByName(e.name)
		if err != nil {
			return err
		}
		addresses, err := e.host.Netlink.AddrList(link, netlink.FAMILY_V6)
		if err == nil && len(addresses) == 2 && !slices.ContainsFunc(addresses, tentative) {
			return nil
		}
	}
	return fmt.Errorf("IPv6 did not come up on the %s's %s", e.host.Name, e.name)
}

func (e end) routeThrough(gateway end) error {
	for _, prefix := range gateway.addresses() {
		if err := e.host.Netlink.RouteAdd(&netlink.Route{Gw: prefix.Addr().AsSlice()}); err != nil {
			return fmt.Errorf("default route of the %s: %w", e.host.Name, err)
		}
	}
	return nil
}

// learn fills the neighbour table. An entry that is not permanent ages as usual.
func (e end) learn(neighbour end, permanent bool) error {
	link, err := e.host.Netlink.LinkByName(e.name)
	if err != nil {
		return err
	}
	entry := netlink.Neigh{LinkIndex: link.Attrs().Index, State: netlink.NUD_STALE, HardwareAddr: neighbour.mac()}
	if permanent {
		entry.State = netlink.NUD_PERMANENT
	}
	for _, prefix := range neighbour.addresses() {
		entry.IP = prefix.Addr().AsSlice()
		if err := e.host.Netlink.NeighSet(&entry); err != nil {
			return err
		}
	}
	return nil
}
