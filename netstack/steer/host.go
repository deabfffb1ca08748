package steer

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// device identifies a network interface. A remade one has another index.
type device struct {
	name  string
	index int
}

func (d device) link() netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: d.index, Name: d.name}}
}

// framing is what comes before the IP header on a link.
type framing uint8

const (
	unknownFraming framing = iota
	ethernet
	bare
)

func framingOf(l netlink.Link) framing {
	a := l.Attrs()
	switch {
	case a.EncapType == "ether" && len(a.HardwareAddr) == 6:
		return ethernet
	case slices.Contains([]string{"xfrm", "vti", "vti6"}, l.Type()):
		// A packet would lose its proof of having been encrypted, and be dropped.
	case slices.Contains([]string{"none", "ppp", "ipip", "tunnel6", "sit", "gre"}, a.EncapType):
		return bare
	}
	return unknownFraming
}

// link is what steering needs to know of an interface.
type link struct {
	device
	up, bridge bool
	// steersInto says that this is the TUN of a running router.
	steersInto   bool
	noEgressHook bool
	framing      framing
	master       int
	mac          net.HardwareAddr
	addrs        []netip.Prefix
	// routes holds those of the main table that lead out by this link.
	routes []route
}

// host is the state of the network namespace.
type host struct {
	links []*link
	// offloadedBy names a table with a flowtable.
	offloadedBy string
}

func (h *host) find(match func(*link) bool) *link {
	for _, l := range h.links {
		if match(l) {
			return l
		}
	}
	return nil
}

func (h *host) named(name string) *link { return h.find(func(l *link) bool { return l.name == name }) }
func (h *host) indexed(index int) *link {
	return h.find(func(l *link) bool { return l.index == index })
}

// readLinks lists the interfaces, again if they change meanwhile.
func readLinks(routes *netlink.Handle) (h *host, err error) {
	const attempts = 10
	for range attempts {
		if h, err = readLinksOnce(routes); !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	if err != nil {
		return nil, fmt.Errorf("list the network interfaces: %w", err)
	}
	return h, nil
}

func readLinksOnce(routes *netlink.Handle) (*host, error) {
	links, err := routes.LinkList()
	if err != nil {
		return nil, err
	}
	h := &host{}
	for _, l := range links {
		a := l.Attrs()
		found := &link{
			device: device{a.Name, a.Index}, master: a.MasterIndex, framing: framingOf(l),
			up: a.Flags&net.FlagUp != 0, bridge: l.Type() == "bridge", steersInto: a.Alias == tunAlias,
		}
		if found.framing == ethernet {
			found.mac = a.HardwareAddr
		}
		h.links = append(h.links, found)
	}
	addrs, err := routes.AddrList(nil, netlink.FAMILY_ALL)
	if err != nil {
		return nil, err
	}
	for _, a := range addrs {
		if l, prefix := h.indexed(a.LinkIndex), toPrefix(a.IPNet); l != nil && prefix.IsValid() && a.Flags&unix.IFA_F_DADFAILED == 0 {
			l.addrs = append(l.addrs, prefix)
		}
	}
	for _, family := range []int{netlink.FAMILY_V4, netlink.FAMILY_V6} {
		err := routes.RouteListFilteredIter(family, &netlink.Route{}, 0, func(r netlink.Route) bool {
			l, dst := h.indexed(r.LinkIndex), toPrefix(r.Dst)
			if l == nil || !dst.IsValid() {
				return true
			}
			if r.Type == unix.RTN_UNICAST {
				l.routes = append(l.routes, route{prefix: dst})
			}
			return true
		})
		if err != nil {
			return nil, err
		}
	}
	return h, nil
}

func toPrefix(n *net.IPNet) netip.Prefix {
	if n == nil {
		return netip.Prefix{}
	}
	addr, _ := netip.AddrFromSlice(n.IP)
	ones, bits := n.Mask.Size()
	if bits == 32 {
		addr = addr.Unmap()
	}
	return netip.PrefixFrom(addr, ones)
}

// flowtableOwner names a table that has a flowtable. A host whose nftables cannot be read has none.
func flowtableOwner(firewall *nftables.Conn) string {
	if firewall == nil {
		return ""
	}
	tables, _ := firewall.ListTables()
	for _, table := range tables {
		if flowtables, _ := firewall.ListFlowtables(table); len(flowtables) > 0 {
			return table.Name
		}
	}
	return ""
}
