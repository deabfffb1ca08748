package steer

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/cilium/ebpf"
	"github.com/google/nftables"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/netstack/steer/internal/bpf"
)

// tunAlias marks a router's TUN. The device goes with the process, so the mark tells that one runs.
const tunAlias = "pemi-router steers into this"

// kernel is all of our state in the kernel. Its sockets keep it in the network
// namespace where it was opened.
type kernel struct {
	routes   *netlink.Handle
	firewall *nftables.Conn
	tun      device
	echoID   uint16
	programs programs
	hooks    hooks
	// places is what the map of that name holds.
	places places
}

// open claims the TUN and loads what serves it. Call close even if it fails.
func (k *kernel) open(tun string) (err error) {
	k.echoID, k.places = uint16(1+rand.N(math.MaxUint16)), places{}
	if k.routes, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
		return fmt.Errorf("open a netlink socket: %w", err)
	}
	k.firewall, _ = nftables.New(nftables.AsLasting()) // only for a warning
	own, err := k.routes.LinkByName(tun)
	if err == nil {
		err = k.routes.LinkSetAlias(own, tunAlias)
	}
	if err != nil {
		return fmt.Errorf("claim %s: %w", tun, err)
	}
	h, err := readLinks(k.routes)
	if err != nil {
		return err
	}
	if h.find(func(l *link) bool { return l.steersInto && l.name != tun }) != nil {
		return ErrRunning // it started since we looked
	}
	if err := removeLeftovers(k.routes, h); err != nil {
		return err
	}
	k.tun = device{tun, own.Attrs().Index}
	if err := k.programs.open(k.echoID); err != nil {
		return err
	}
	if err := k.programs.Tun.Put(uint32(0), uint32(k.tun.index)); err != nil {
		return fmt.Errorf("name %s to the programs: %w", tun, err)
	}
	return k.hooks.open(k.routes, k.tun, k.programs.Back)
}

// survey reads the host.
func (k *kernel) survey() (*host, error) {
	h, err := readLinks(k.routes)
	if err != nil {
		return nil, err
	}
	if h.indexed(k.tun.index) == nil {
		return nil, fmt.Errorf("the device %s is gone", k.tun.name)
	}
	h.offloadedBy = flowtableOwner(k.firewall)
	return h, k.hooks.inspect(h)
}

// apply makes the kernel's state equal the plan. Each step leaves a state in which
// packets are either steered or left alone, and repeating a plan changes nothing.
func (k *kernel) apply(p *plan, cfg Config) error {
	if err := k.syncPlaces(p.places); err != nil {
		return fmt.Errorf("tell the programs who the clients are: %w", err)
	}
	wanted := []hook{{hookPoint{k.tun, ingress}, k.programs.Back}}
	inUse := map[constants]bool{}
	for _, e := range p.edges {
		c := constantsFor(e, cfg)
		loaded, err := k.programs.forEdge(c)
		if err != nil {
			return err
		}
		inUse[c] = true
		wanted = append(wanted, hook{hookPoint{e.device, egress}, loaded.Down})
		for _, port := range e.ports {
			wanted = append(wanted, hook{hookPoint{port, ingress}, loaded.Up})
		}
	}
	if err := k.hooks.sync(wanted); err != nil {
		return err
	}
	k.programs.keepOnly(inUse)
	return nil
}

func (k *kernel) syncPlaces(want places) error {
	for prefix, place := range want {
		if have, ok := k.places[prefix]; !ok || have != place {
			if err := k.programs.Places.Put(bpf.Prefix(prefix), place); err != nil {
				return err
			}
			k.places[prefix] = place
		}
	}
	for prefix := range k.places {
		if _, ok := want[prefix]; !ok {
			if err := k.programs.Places.Delete(bpf.Prefix(prefix)); err != nil && !errors.Is(err, ebpf.ErrKeyNotExist) {
				return err
			}
			delete(k.places, prefix)
		}
	}
	return nil
}

func (k *kernel) close() error {
	if k.tun != (device{}) {
		_ = k.routes.LinkSetAlias(k.tun.link(), "")
	}
	err := k.hooks.sync(nil)
	k.programs.close()
	if k.firewall != nil {
		_ = k.firewall.CloseLasting()
	}
	if k.routes != nil {
		k.routes.Close()
	}
	return err
}
