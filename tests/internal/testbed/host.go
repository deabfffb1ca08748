package testbed

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// Host is one network namespace.
type Host struct {
	Name       string
	IPv4, IPv6 netip.Addr
	// Namespace and Netlink stay open until the testbed closes.
	Namespace netns.NsHandle
	Netlink   *netlink.Handle

	testbed *Testbed
}

// NewHost adds a host that has only loopback, for a test to wire up itself.
func (b *Testbed) NewHost(name string) (*Host, error) {
	h := &Host{Name: name, testbed: b}
	enter := func() (err error) {
		h.Namespace, err = netns.New()
		return err
	}
	err := visit(enter, func() (err error) {
		b.onClose(h.Namespace.Close)
		h.Netlink, err = netlink.NewHandle(unix.NETLINK_ROUTE)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("create the %s's network namespace: %w", name, err)
	}
	b.onClose(func() error { h.Netlink.Close(); return nil })
	// Addresses must work at once, and idle links must stay silent.
	for _, key := range []string{"all/accept_dad", "default/accept_dad", "default/router_solicitations"} {
		if err := h.Sysctl("net/ipv6/conf/"+key, "0"); err != nil {
			return nil, err
		}
	}
	return h, h.Netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "lo"}})
}

// Do runs f inside the host. Sockets that f opens belong to the host for good,
// but goroutines that it starts run outside.
func (h *Host) Do(f func() error) error {
	return visit(func() error { return netns.Set(h.Namespace) }, f)
}

// visit runs f in the namespace that enter moves the thread to.
func visit(enter, f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	home, err := netns.Get()
	if err != nil {
		return err
	}
	defer home.Close()
	defer func() {
		if err := netns.Set(home); err != nil && !isCurrent(home) {
			panic(fmt.Sprintf("a thread is stranded in a test host: %v", err))
		}
	}()
	if err := enter(); err != nil {
		return err
	}
	return f()
}

func isCurrent(namespace netns.NsHandle) bool {
	current, err := netns.Get()
	if err != nil {
		return false
	}
	defer current.Close()
	return current.Equal(namespace)
}

// Sysctl sets a key such as "net/ipv4/ip_forward" inside the host.
func (h *Host) Sysctl(key, value string) error {
	return h.Do(func() error { return os.WriteFile(filepath.Join("/proc/sys", key), []byte(value), 0) })
}

// Addr returns the host's address of one family.
func (h *Host) Addr(ipv6 bool) netip.Addr {
	if ipv6 {
		return h.IPv6
	}
	return h.IPv4
}

// ListenUDP opens a socket in the host. The zero address is any, of both families.
func (h *Host) ListenUDP(address netip.AddrPort) (conn *net.UDPConn, err error) {
	err = h.Do(func() error {
		conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(address))
		return err
	})
	return conn, err
}

// Listen is [net.Listen] inside the host.
func (h *Host) Listen(network, address string) (listener net.Listener, err error) {
	err = h.Do(func() error {
		listener, err = net.Listen(network, address)
		return err
	})
	return listener, err
}

// DialContext dials a numeric address from inside the host.
func (h *Host) DialContext(ctx context.Context, network, address string) (conn net.Conn, err error) {
	if _, err := netip.ParseAddrPort(address); err != nil {
		return nil, err // a name would be resolved and dialled by goroutines outside the host
	}
	err = h.Do(func() error {
		conn, err = new(net.Dialer).DialContext(ctx, network, address)
		return err
	})
	return conn, err
}
