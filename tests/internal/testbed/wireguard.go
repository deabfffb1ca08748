package testbed

import (
	"crypto/ecdh"
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
	"golang.zx2c4.com/wireguard/conn"
	"golang.zx2c4.com/wireguard/device"
	"golang.zx2c4.com/wireguard/tun"

	"github.com/pemi-router/pemi-router/tests/internal/emulator"
)

// UnderlayInterface carries a tunnel's encrypted packets, on the router and the clients.
const UnderlayInterface = "under0"

const wireGuardPort = 51820

var underlaySubnets = [2]netip.Prefix{netip.MustParsePrefix("10.77.0.0/24"), netip.MustParsePrefix("fd78::/64")}

// underlay is the interface below a tunnel's end.
func (e end) underlay() end {
	e.name, e.subnets = UnderlayInterface, underlaySubnets
	return e
}

// connectWireGuard joins the clients' ends to the router's, which is the first, and waits for their handshakes.
func (b *Testbed) connectWireGuard(ends []end) error {
	router := ends[0]
	routerKey, err := ecdh.X25519().GenerateKey(rand.Reader)
	if err != nil {
		return err
	}
	hub, err := router.startWireGuard(routerKey, "")
	if err != nil {
		return err
	}
	for _, client := range ends[1:] {
		key, err := ecdh.X25519().GenerateKey(rand.Reader)
		if err != nil {
			return err
		}
		own := client.addresses()
		if err := hub.IpcSet(client.asPeer(key) + fmt.Sprintf("allowed_ip=%s/32\nallowed_ip=%s/128\n", own[0].Addr(), own[1].Addr())); err != nil {
			return err
		}
		spoke, err := client.startWireGuard(key, router.asPeer(routerKey)+"allowed_ip=0.0.0.0/0\nallowed_ip=::/0\npersistent_keepalive_interval=25\n")
		if err != nil {
			return err
		}
		if err := errors.Join(client.routeThrough(router), awaitHandshake(spoke)); err != nil {
			return err
		}
	}
	return nil
}

func (e end) asPeer(key *ecdh.PrivateKey) string {
	return fmt.Sprintf("public_key=%x\nendpoint=%s:%d\n", key.PublicKey().Bytes(), e.underlay().addresses()[0].Addr(), wireGuardPort)
}

// startWireGuard opens every socket before it leaves the host. A monitored TUN would
// have wireguard-go reopen them from other threads, outside the namespace.
func (e end) startWireGuard(key *ecdh.PrivateKey, peers string) (tunnel *device.Device, err error) {
	err = e.host.Do(func() error {
		fd, err := openTUN(e.name, unix.IFF_TUN)
		if err != nil {
			return err
		}
		inner, _, err := tun.CreateUnmonitoredTUNFromFD(fd)
		if err != nil {
			return err
		}
		link, err := netlink.LinkByName(e.name)
		if err == nil {
			err = errors.Join(netlink.LinkSetMTU(link, device.DefaultMTU), e.address(link))
		}
		if err != nil {
			return errors.Join(err, inner.Close())
		}
		tunnel = device.NewDevice(inner, conn.NewDefaultBind(), device.NewLogger(device.LogLevelSilent, ""))
		e.host.testbed.onClose(func() error { tunnel.Close(); return nil })
		return errors.Join(tunnel.IpcSet(fmt.Sprintf("private_key=%x\nlisten_port=%d\n%s", key.Bytes(), wireGuardPort, peers)), tunnel.Up())
	})
	return tunnel, err
}

func awaitHandshake(tunnel *device.Device) error {
	for deadline := emulator.Now() + patience; emulator.Now() < deadline; time.Sleep(time.Millisecond) {
		if state, err := tunnel.IpcGet(); err != nil || !strings.Contains(state, "last_handshake_time_sec=0\n") {
			return err
		}
	}
	return errors.New("no WireGuard handshake")
}
