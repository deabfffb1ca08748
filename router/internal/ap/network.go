package ap

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/sirupsen/logrus"
	"github.com/vishvananda/netlink"

	"github.com/pemi-router/pemi-router/router/internal/config"
	"github.com/pemi-router/pemi-router/router/internal/lan"
	"github.com/pemi-router/pemi-router/router/internal/radio"
)

// borrowInterval is how often we check that NetworkManager, which may have
// started after us, has not taken the interface.
const borrowInterval = 10 * time.Second

// A network is the access point on one interface, for as long as that exists.
type network struct {
	cfg      config.AP
	name     string
	index    int
	log      logrus.FieldLogger
	journal  *journal
	children []*child

	borrowed time.Time // when NetworkManager was last asked
	uplink   string
}

// newNetwork chooses the interface and notes how it is. It changes nothing yet.
func newNetwork(cfg config.AP, dir string, childEnded bell, log logrus.FieldLogger) (*network, error) {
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
		n.children = append(n.children, hostapd(cfg, key, name, dir, n.log))
	}
	n.children = append(n.children, dnsmasq(cfg, name, dir, n.log))
	for _, child := range n.children {
		child.ended = childEnded
	}

	n.journal = &journal{dir: dir, Index: n.index, WasDown: link.Attrs().Flags&net.FlagUp == 0}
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

func (n *network) gone() bool {
	link, err := netlink.LinkByIndex(n.index)
	return errors.As(err, &netlink.LinkNotFoundError{}) || err == nil && link.Attrs().Name != n.name
}

// converge makes whatever is missing. Repeating it changes nothing.
func (n *network) converge(ctx context.Context) error {
	for _, step := range []func() error{n.borrow, n.address, n.forward} {
		if err := step(); err != nil {
			return err
		}
	}
	for _, child := range n.children {
		if err := child.ensure(ctx); err != nil {
			return err
		}
	}
	uplink := "none"
	if uplinks := lan.Uplinks(); len(uplinks) > 0 {
		uplink = uplinks[0]
	}
	if uplink != n.uplink {
		n.uplink = uplink
		n.log.WithFields(logrus.Fields{"address": n.cfg.Address.String(), "uplink": uplink}).Info("serving the LAN")
	}
	return nil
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
	n.borrowed = time.Now()
	return nil
}

func (n *network) address() error {
	link, err := netlink.LinkByIndex(n.index)
	if err != nil {
		return err
	}
	if link.Attrs().Flags&net.FlagUp == 0 {
		if err := netlink.LinkSetUp(link); err != nil {
			if problem := CheckRFKill(radio.Interface{Name: n.name}); problem != nil {
				return problem
			}
			return fmt.Errorf("cannot bring %s up: %w", n.name, err)
		}
	}
	if slices.Contains(lan.Addresses(n.name), n.cfg.Address) {
		return nil
	}
	if err := netlink.AddrAdd(link, netlinkAddr(n.cfg.Address)); err != nil {
		return fmt.Errorf("cannot give %s the address %s: %w", n.name, n.cfg.Address, err)
	}
	return nil
}

// forward installs the rules before it turns forwarding on, so that nothing
// passes without them. IPv6 forwarding stays as it is: turning it on would make
// the uplink ignore router advertisements, and lose its default route.
func (n *network) forward() error {
	turnOn := readSysctl(forwardingSwitch) == "0"
	if turnOn && n.journal.Sysctls == nil {
		n.journal.Sysctls, n.journal.Sealed = forwardingState()
		if err := n.journal.save(); err != nil {
			return err
		}
	}
	if turnOn || !rulesInstalled() {
		if err := installRules(n.name, n.cfg.Address.Masked(), n.journal.Sealed); err != nil {
			return fmt.Errorf("cannot set up NAT, which needs the kernel's nft_masq, nft_chain_nat and nft_ct: %w", err)
		}
	}
	if turnOn {
		return writeSysctl(forwardingSwitch, "1")
	}
	return nil
}

func netlinkAddr(p netip.Prefix) *netlink.Addr {
	return &netlink.Addr{IPNet: &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), 32)}}
}
