// Package testbed builds a small network out of anonymous network namespaces:
//
//	clients ── lan0 [router] wan0 ── server
//
// It has IPv4 and IPv6 and no route out. The router forwards behind a
// default-drop firewall with NAT, and the server has no route to the LAN.
// Any number of testbeds can run at once, and none outlives the process.
package testbed

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"sync"

	"github.com/pemi-router/pemi-router/tests/internal/emulator"
)

// The names of the interfaces.
const (
	LANInterface  = "lan0" // on the router
	WANInterface  = "wan0" // on the router
	HostInterface = "eth0" // on the clients and the server
)

// The subnets. The router is host 1 of each, the server host 2, and the clients
// count from 10.
var (
	LAN4 = netip.MustParsePrefix("192.168.77.0/24")
	LAN6 = netip.MustParsePrefix("fd77::/64")
	WAN4 = netip.MustParsePrefix("198.51.100.0/24")
	WAN6 = netip.MustParsePrefix("2001:db8::/64")
)

const (
	routerNumber      = 1
	serverNumber      = 2
	firstClientNumber = 10
	maxClients        = 200
)

// Options shape a testbed. The zero value is one client on bare veth.
type Options struct {
	// Clients is the number of LAN hosts; zero means one.
	Clients int
	// LAN and WAN are emulated if set, and bare veth if nil.
	LAN, WAN *emulator.Link
	// Seed fixes the emulator's losses and stalls.
	Seed uint64
	// WireGuard makes [LANInterface] and the clients' [HostInterface] the ends of real tunnels, with no
	// Ethernet header. The LAN's link carries them encrypted, so the emulator cannot tell copies.
	WireGuard bool
	// NoFirewall leaves the router without filter or NAT rules, for a test to
	// add its own.
	NoFirewall bool
}

// Testbed is a running network.
type Testbed struct {
	// Client is Clients[0].
	Client  *Host
	Clients []*Host
	// Router's IPv4 and IPv6 are those on the LAN.
	Router *Host
	Server *Host
	// Emulator is nil if both links are bare.
	Emulator *emulator.Emulator
	// Dir is a scratch directory that Close removes.
	Dir string

	mu       sync.Mutex
	cleanups []func() error
	routers  int
}

// New builds a testbed. Tests call [Start] instead.
func New(options Options) (*Testbed, error) {
	if options.Clients > maxClients {
		return nil, fmt.Errorf("%d clients, want at most %d", options.Clients, maxClients)
	}
	b := &Testbed{}
	if err := b.build(options); err != nil {
		return nil, errors.Join(err, b.Close())
	}
	return b, nil
}

func (b *Testbed) build(options Options) (err error) {
	if b.Dir, err = os.MkdirTemp("", "pemi-lab-"); err != nil {
		return err
	}
	b.onClose(func() error { return os.RemoveAll(b.Dir) })
	if b.Router, err = b.NewHost("router"); err != nil {
		return err
	}
	if b.Server, err = b.NewHost("server"); err != nil {
		return err
	}
	for i := range max(1, options.Clients) {
		client, err := b.NewHost(fmt.Sprint("client", i))
		if err != nil {
			return err
		}
		b.Clients = append(b.Clients, client)
	}
	b.Client = b.Clients[0]
	if err := b.wire(options); err != nil {
		return err
	}
	for _, key := range []string{"net/ipv4/ip_forward", "net/ipv6/conf/all/forwarding"} {
		if err := b.Router.Sysctl(key, "1"); err != nil {
			return err
		}
	}
	if options.NoFirewall {
		return nil
	}
	return b.InstallFirewall()
}

func (b *Testbed) onClose(cleanup func() error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.cleanups = append(b.cleanups, cleanup)
}

// Close kills the testbed's processes and lets go of its namespaces. The kernel
// removes each once the caller's last socket in it is closed.
func (b *Testbed) Close() error {
	b.mu.Lock()
	cleanups := b.cleanups
	b.cleanups = nil
	b.mu.Unlock()
	var err error
	for _, cleanup := range slices.Backward(cleanups) {
		err = errors.Join(err, cleanup())
	}
	return err
}
