package ap

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/sirupsen/logrus"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/netstack/hostwatch"
	"github.com/pemi-router/pemi-router/router/internal/config"
	"github.com/pemi-router/pemi-router/router/internal/host/lan"
	"github.com/pemi-router/pemi-router/router/internal/host/radio"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// borrowInterval is how often we check that NetworkManager, which may have
// started after us, has not taken the interface.
const borrowInterval = 10 * time.Second

// A network is the access point on one interface, for as long as that exists.
type network struct {
	cfg     config.AP
	name    string
	index   int
	log     logrus.FieldLogger
	journal *journal
	wifi    wifi
	dhcp    *dhcp
	// rules holds what was last installed, for IPv4 and for IPv6.
	rules [2]installed
	// hosts names the interfaces that were there when we switched IPv6 forwarding on.
	hosts []string

	// mended says that the last round brought up, addressed or switched on an interface.
	mended bool

	borrowed  time.Time // when NetworkManager was last asked
	uplink    string
	ipv6Err   error
	offAtBoot *report.Warning
}

// newNetwork chooses the interface and notes how it is. It changes nothing yet.
func newNetwork(cfg config.AP, dirs folders, childEnded hostwatch.Bell, log logrus.FieldLogger) (*network, error) {
	// The host is noted as it is once an earlier run is undone, as far as that can be.
	earlier, err := undoAll(dirs.run)
	if earlier == nil && err != nil {
		return nil, err
	}
	name, problems := Check(cfg)
	if len(problems) > 0 {
		return nil, problems[0]
	}
	link, err := netlink.LinkByName(name)
	if err != nil {
		return nil, err
	}
	n := &network{cfg: cfg, name: name, index: link.Attrs().Index, log: log.WithField("lan", name)}
	if cfg.Wireless() {
		key, err := cfg.Key()
		if err != nil {
			return nil, err
		}
		n.wifi.hostapd = n.wifi.child(cfg, key, name, dirs.run, n.log)
		n.wifi.hostapd.ended = childEnded
	}
	own6 := ownIPv6(cfg, name)
	n.dhcp = newDHCP(name, dirs, own6.IsValid(), childEnded, n.log)

	n.journal = &journal{dir: dirs.run, Earlier: earlier, Index: n.index, Address6: own6, WasDown: link.Attrs().Flags&net.FlagUp == 0}
	if cfg.Wireless() {
		device, _ := findRadio(name)
		n.journal.WasStation = !device.AP
		if country := radio.Country(); cfg.Country != "" && country != cfg.Country {
			n.journal.Country = country
		}
	}
	if !slices.Contains(lan.Addresses(name), cfg.Address) {
		n.journal.Address = cfg.Address
	}
	if err := n.journal.create(); err != nil {
		return nil, err
	}
	return n, nil
}

func (n *network) stop() {
	if n.cfg.Wireless() {
		n.wifi.hostapd.stop()
	}
	n.dhcp.dnsmasq.stop()
}

func (n *network) gone() bool {
	link, err := netlink.LinkByIndex(n.index)
	return errors.As(err, &netlink.LinkNotFoundError{}) || err == nil && link.Attrs().Name != n.name
}

// converge makes whatever is missing. Repeating it changes nothing.
func (n *network) converge(ctx context.Context) error {
	n.mended = false
	for _, step := range []func() error{n.borrow, n.address, n.forwardIPv4} {
		if err := step(); err != nil {
			return err
		}
	}
	if n.cfg.Wireless() {
		if err := n.wifi.ensure(ctx, n.name); err != nil {
			return err
		}
	}
	if err := n.dhcp.ensure(ctx, n.cfg); err != nil {
		return err
	}
	n.ipv6Err = n.serveIPv6() // clients get by without
	uplink, _ := lan.Lookup("", netip.Addr{}, lan.Outside(netlink.FAMILY_V4))
	if uplink = cmp.Or(uplink, "none"); uplink != n.uplink {
		n.uplink = uplink
		n.log.WithFields(logrus.Fields{"address": n.cfg.Address.String(), "uplink": uplink}).Info("serving the LAN")
	}
	return nil
}

// givenUp lists what the network has to do without.
func (n *network) givenUp() []*report.Warning {
	all := append(slices.Clone(n.wifi.givenUp), checkSubnet(n.name, n.cfg), n.dhcp.givenUp(), n.offAtBoot)
	if n.ipv6Err != nil {
		all = append(all, &report.Warning{
			Code: "no-ipv6", Message: "clients get no IPv6: " + n.ipv6Err.Error(), Remedy: "mend that, or set ipv6 = false under [ap]",
		})
	}
	return slices.DeleteFunc(all, func(w *report.Warning) bool { return w == nil })
}

func (n *network) borrow() error {
	if time.Since(n.borrowed) < borrowInterval {
		return nil
	}
	if device := findManaged(n.index); device != nil {
		defer device.close()
		if device.managed() {
			n.journal.Managed = true
			if err := n.journal.save(); err != nil {
				return err
			}
			if err := device.release(); err != nil {
				return fmt.Errorf("NetworkManager will not let go of %s: %w", n.name, err)
			}
			n.log.Info("borrowed the interface from NetworkManager")
		}
	}
	if n.borrowed = time.Now(); n.cfg.Wireless() {
		n.offAtBoot = CheckNextBoot(n.name)
	}
	return nil
}

func (n *network) address() error {
	link, err := netlink.LinkByIndex(n.index)
	if err != nil {
		return err
	}
	if link.Attrs().Flags&net.FlagUp == 0 {
		n.mended = true
		if err := netlink.LinkSetUp(link); err != nil {
			if problem := CheckRFKill(radio.Interface{Name: n.name}); problem != nil {
				return problem
			}
			return fmt.Errorf("cannot bring %s up: %w", n.name, err)
		}
	}
	return n.add(link, n.cfg.Address)
}

func (n *network) add(link netlink.Link, own netip.Prefix) error {
	if slices.Contains(lan.Addresses(n.name), own) {
		return nil
	}
	if err := netlink.AddrAdd(link, netlinkAddr(own)); err != nil {
		return fmt.Errorf("cannot give %s the address %s: %w", n.name, own, err)
	}
	n.mended = true
	return nil
}

// forwardIPv4 switches on the LAN, the ways out and VPNs alone. The rules come first, so
// that nothing passes without them.
func (n *network) forwardIPv4() error {
	f := &n.journal.IPv4
	off := f.claim("ipv4", slices.Concat([]string{n.name}, lan.Uplinks(n.cfg.Address), lan.Tunnels())...)
	rules := ruleSet{lan: n.name, subnet: n.cfg.Address}
	if f.sealed("ipv4") {
		rules.sealed = slices.Clone(f.Ours)
	}
	if err := n.rules[0].ensure(rules, n.log); err != nil || len(off) == 0 {
		return err
	}
	if err := n.journal.save(); err != nil {
		return err
	}
	n.mended = true
	return setEach("ipv4", off, "forwarding", "1")
}

// serveIPv6 gives the LAN its prefix while the uplink has IPv6. Forwarding then stays on.
func (n *network) serveIPv6() error {
	own, f := n.journal.Address6, &n.journal.IPv6
	link, err := netlink.LinkByIndex(n.index)
	if err != nil {
		return err
	}
	wanted := own.IsValid() && uplinkHasIPv6(n.name, own)
	if !wanted && !n.rules[1].from.subnet.IsValid() {
		return removeRules(true) // our group would bring a saved copy to life
	}
	off := f.claim("ipv6", "all", n.name)
	// Clients keep their addresses for a while, and must not pass by a VPN meanwhile.
	rules := ruleSet{lan: n.name, subnet: own, closed: !wanted}
	if f.sealed("ipv6") && slices.Contains(f.Ours, "all") {
		// An interface that comes later may be a container's, whose service finds forwarding on.
		if n.hosts == nil {
			n.hosts = without(lan.WithSysctl("ipv6", "forwarding", "0"), "all", "default", "lo")
		}
		rules.sealed = union(lan.Uplinks(n.cfg.Address), n.hosts)
	}
	if err := n.rules[1].ensure(rules, n.log); err != nil {
		return err
	}
	if len(off) > 0 {
		if err := n.journal.save(); err != nil {
			return err
		}
		if err := f.switchOnIPv6(); err != nil {
			return err
		}
		n.mended = true
	}
	if !wanted {
		return removeAddress(link, own)
	}
	if !slices.ContainsFunc(lan.Addresses(n.name), func(p netip.Prefix) bool { return p.Addr().Is6() && p.Addr().IsLinkLocalUnicast() }) {
		err = n.add(link, linkLocal(own))
	}
	return errors.Join(err, n.add(link, own))
}

func netlinkAddr(p netip.Prefix) *netlink.Addr {
	addr := &netlink.Addr{IPNet: &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}}
	if p.Addr().Is6() {
		addr.Flags = unix.IFA_F_NODAD // the prefix is ours
	}
	return addr
}

func removeAddress(link netlink.Link, own netip.Prefix) error {
	if !slices.Contains(lan.Addresses(link.Attrs().Name), own) {
		return nil
	}
	return netlink.AddrDel(link, netlinkAddr(own))
}
