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
	host    *Host
	name    string
	hop     emulator.Hop
	number  byte
	subnets [2]netip.Prefix
}

func (e end) mac() net.HardwareAddr { return net.HardwareAddr{2, 0, 0, 0x77, byte(e.hop), e.number} }

func (e end) addresses() [2]netip.Prefix {
	prefixes := e.subnets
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
	onLAN, onWAN := [2]netip.Prefix{LAN4, LAN6}, [2]netip.Prefix{WAN4, WAN6}
	wan := hop{options.WAN, []end{
		{b.Server, HostInterface, emulator.WAN, serverNumber, onWAN},
		{b.Router, WANInterface, emulator.WAN, routerNumber, onWAN},
	}}
	lan := hop{options.LAN, []end{{b.Router, LANInterface, emulator.LAN, routerNumber, onLAN}}}
	for i, client := range b.Clients {
		lan.ends = append(lan.ends, end{client, HostInterface, emulator.LAN, byte(firstClientNumber + i), onLAN})
	}
	if !options.WireGuard {
		return b.connect(options.Seed, wan, lan)
	}
	underlay := hop{link: lan.link}
	for _, e := range lan.ends {
		underlay.ends = append(underlay.ends, e.underlay())
	}
	if err := b.connect(options.Seed, wan, underlay); err != nil {
		return err
	}
	return b.connectWireGuard(lan.ends)
}

func (b *Testbed) connect(seed uint64, wan, lan hop) error {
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
	if b.Emulator, err = emulator.Start(seed, segments...); err == nil {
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
			fd, err := openTUN(e.name, unix.IFF_TAP)
			if err != nil {
				return err
			}
			b.onClose(func() error { return unix.Close(fd) })
			ports[i] = emulator.Port{FD: fd, MAC: e.mac()}
			return nil
		})
		if err != nil {
			return emulator.Segment{}, err
		}
	}
	return emulator.Segment{Hop: h.ends[0].hop, Link: *h.link, Upstream: ports[0], Downstream: ports[1:]}, nil
}

// openTUN makes an interface of kind IFF_TUN or IFF_TAP in the thread's namespace.
func openTUN(name string, kind uint16) (int, error) {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return 0, err
	}
	request.SetUint16(kind | unix.IFF_NO_PI)
	fd, err := unix.Open(tunDevice, unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return 0, fmt.Errorf("open %s: %w", tunDevice, err)
	}
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
		unix.Close(fd)
		return 0, fmt.Errorf("make %s: %w", name, err)
	}
	return fd, nil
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
		if e.name != UnderlayInterface {
			if err := e.routeThrough(upstream); err != nil {
				return err
			}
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
	return e.address(link)
}

// address gives the interface and its host their addresses, and sets it up.
func (e end) address(link netlink.Link) error {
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
