package datapath

import (
	"net"
	"net/netip"
	"slices"
	"time"
)

const (
	// maxAddresses is room for a device's IPv6 addresses as they come and go. A repeater
	// hides more behind its MAC address, and each of the rest is a client of its own.
	maxAddresses = 16
	// A new flow has its address's holder looked up again, if the last look is this old.
	holderTime = time.Second
)

// identity is a device: a MAC address, or an IP address on a link that shows none.
type identity struct {
	mac  [6]byte
	addr netip.Addr
}

func identify(s steering, addr netip.Addr) identity {
	if mac, ok := s.MAC(addr); ok {
		return identity{mac: mac}
	}
	return identity{addr: addr}
}

// String is the device's ID in reports.
func (id identity) String() string {
	if id.addr.IsValid() {
		return id.addr.String()
	}
	return net.HardwareAddr(id.mac[:]).String()
}

// clientAt returns the client that holds an address. It is nil for a new one if the
// limit is met and none can yield.
func (l *loop) clientAt(addr netip.Addr) *client {
	c := l.table.byAddr[addr]
	if c != nil && l.now < c.nextLookUp {
		return c
	}
	id := identify(l.steering, addr)
	if c != nil {
		if c.nextLookUp = l.now + holderTime; c.id == id {
			return c
		}
		l.dropAddress(c, addr)
	}
	// An entry for a subnet may give one of a device's addresses settings of its own.
	settings := l.opts.settingsFor(addr, id)
	if c = l.table.byID[id]; c == nil || c.configured != settings || !l.makeRoomForAddress(c) {
		if c = l.admitClient(id, settings); c == nil {
			return nil
		}
	}
	c.addrs, l.table.byAddr[addr] = append(c.addrs, addr), c
	if c.watch.on {
		l.renewWatch(c)
	}
	return c
}

// makeRoomForAddress lets the oldest address without a flow yield.
func (l *loop) makeRoomForAddress(c *client) bool {
	if len(c.addrs) < maxAddresses {
		return true
	}
	// Those of a repeater are all in use, and would only take turns.
	if c.flows.len() >= maxAddresses*evictionSample {
		return false
	}
	unused := slices.IndexFunc(c.addrs, func(addr netip.Addr) bool {
		return !slices.ContainsFunc(c.flows.items, func(f *flow) bool { return f != nil && f.ends.Client.Addr() == addr })
	})
	if unused >= 0 {
		l.dropAddress(c, c.addrs[unused])
	}
	return unused >= 0
}

// dropAddress takes an address and its flows from a client, which goes with its last.
func (l *loop) dropAddress(c *client, addr netip.Addr) {
	if len(c.addrs) == 1 {
		l.removeClient(c)
		return
	}
	for f := range c.flows.sample(c.flows.len()) {
		if f.ends.Client.Addr() == addr {
			l.removeFlow(f)
		}
	}
	if c.watch.on {
		l.steering.SteerTCP(addr, 0)
	}
	c.addrs = slices.DeleteFunc(c.addrs, func(own netip.Addr) bool { return own == addr })
	delete(l.table.byAddr, addr)
}
