package e2e

import (
	"bytes"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/pemi-router/pemi-router/netstack/packet"
	"github.com/pemi-router/pemi-router/netstack/tunnel"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// tunnelRig is a TUN with a socket on one side and the test on the other.
type tunnelRig struct {
	host      *testbed.Host
	device    *tunnel.Device
	conn      *net.UDPConn
	near, far netip.AddrPort
}

func openTunnel(t *testing.T, offload bool) *tunnelRig {
	r := &tunnelRig{near: netip.MustParseAddrPort("192.0.2.1:5000"), far: netip.MustParseAddrPort("192.0.2.2:443")}
	r.host = testbed.Start(t, testbed.Options{}).Server
	noError(t, r.host.Do(func() (err error) {
		r.device, err = tunnel.Open("tun0", offload)
		return err
	}))
	t.Cleanup(func() { r.device.Close() })
	link, err := r.host.Netlink.LinkByName("tun0")
	noError(t, err)
	addr, err := netlink.ParseAddr("192.0.2.1/24")
	noError(t, err)
	noError(t, r.host.Netlink.AddrAdd(link, addr))
	r.conn, err = r.host.ListenUDP(r.near)
	noError(t, err)
	t.Cleanup(func() { r.conn.Close() })
	noError(t, r.conn.SetDeadline(time.Now().Add(time.Minute)))
	return r
}

func TestTunnelCarriesPacketsWithoutAllocating(t *testing.T) {
	for _, offload := range []bool{true, false} {
		r := openTunnel(t, offload)
		payload, buf := []byte("payload"), make([]byte, 100)
		answer := tunnel.Frame{Packet: packet.AppendUDP(nil, r.far, r.near, payload)}
		roundTrip := func() {
			_, err := r.conn.WriteToUDPAddrPort(payload, r.far)
			noError(t, err)
			for arrived := false; !arrived; {
				r.device.Wait(time.Second)
				frame, _, err := r.device.Read()
				noError(t, err)
				udp, _ := packet.Parse(frame.Packet)
				arrived = bytes.Equal(udp.Payload, payload)
			}
			_, _, err = r.device.Read() // one that finds nothing
			noError(t, err)
			noError(t, r.device.Write(answer))
			_, err = r.conn.Read(buf)
			noError(t, err)
		}
		// Other goroutines' allocations count too, so one clean run is enough.
		testbed.Eventually(t, "a round trip allocates nothing", func() bool { return testing.AllocsPerRun(200, roundTrip) == 0 })
	}
}

// No kernel takes a burst of this many datagrams.
func TestTunnelFallsBackWhenABurstIsRefused(t *testing.T) {
	t.Parallel()
	const datagrams = 150
	r := openTunnel(t, true)
	var payload []byte
	for i := range byte(datagrams) {
		payload = append(payload, i, i)
	}
	b := packet.AppendUDP(nil, r.far, r.near, payload)
	noError(t, r.device.Write(tunnel.Frame{Packet: b, SegmentSize: 2, Checksum: tunnel.Partial{Start: uint16(packet.Resize(b, 0)), Offset: 6}}))
	for i := range byte(datagrams) {
		n, err := r.conn.Read(b)
		noError(t, err)
		if !bytes.Equal(b[:n], []byte{i, i}) {
			t.Fatalf("datagram %d is %x", i, b[:n])
		}
	}
	if r.device.Offload() {
		t.Error("offload is still on")
	}
}

func TestTunnelSaysWhatHappenedToItsDevice(t *testing.T) {
	t.Parallel()
	r := openTunnel(t, true)
	err := r.host.Do(func() error {
		_, err := tunnel.Open("tun0", true)
		return err
	})
	if err == nil || !strings.Contains(err.Error(), "exists already") {
		t.Errorf("opening it twice: %v", err)
	}
	link, err := r.host.Netlink.LinkByName("tun0")
	noError(t, err)
	noError(t, r.host.Netlink.LinkSetDown(link))
	testbed.Eventually(t, "the device is up again", func() bool {
		link, err := r.host.Netlink.LinkByName("tun0")
		return err == nil && link.Attrs().Flags&net.FlagUp != 0
	})
	noError(t, r.host.Netlink.LinkDel(link))
	r.device.Wait(time.Minute)
	if _, _, err := r.device.Read(); err == nil || !strings.Contains(err.Error(), "deleted") {
		t.Errorf("reading after it was deleted: %v", err)
	}
}
