package e2e

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/netstack/packet"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// sendFrames puts hand-made packets on a host's link to the router, in order.
// tag is an 802.1Q tag, or nil.
func (n *network) sendFrames(host *testbed.Host, tag []byte, packets ...[]byte) {
	n.t.Helper()
	link := linkOf(n.t, host, testbed.HostInterface).Attrs()
	gateway := linkOf(n.t, n.Router, byFamily(host == n.Server, lanName, wanName)).Attrs().HardwareAddr
	noError(n.t, host.Do(func() error {
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		defer unix.Close(fd)
		for _, p := range packets {
			etherType := byFamily(p[0]>>4 == 6, []byte{0x08, 0x00}, []byte{0x86, 0xdd})
			frame := slices.Concat(gateway, link.HardwareAddr, tag, etherType, p)
			frame = append(frame, make([]byte, max(0, 60-len(frame)))...) // as Ethernet pads
			if err := unix.Sendto(fd, frame, 0, &unix.SockaddrLinklayer{Ifindex: link.Index}); err != nil {
				return err
			}
		}
		return nil
	}))
}

func macOf(t *testing.T, host *testbed.Host) net.HardwareAddr {
	return linkOf(t, host, testbed.HostInterface).Attrs().HardwareAddr
}

// sealIPv4 sets the length and checksum of a header that has been edited.
func sealIPv4(p []byte) []byte {
	binary.BigEndian.PutUint16(p[2:], uint16(len(p)))
	p[10], p[11] = 0, 0
	var sum uint32
	for word := range slices.Chunk(p[:4*(p[0]&0xf)], 2) {
		sum += uint32(binary.BigEndian.Uint16(word))
	}
	binary.BigEndian.PutUint16(p[10:], uint16(0xffff-sum%0xffff))
	return p
}

// extendIPv6 makes a packet of a fixed header, one extension and what follows.
func extendIPv6(header []byte, kind byte, extension, rest []byte) []byte {
	p := slices.Concat(header, extension, rest)
	binary.BigEndian.PutUint16(p[4:], uint16(len(p)-40))
	p[6] = kind
	return p
}

// fragmentsOf splits a datagram, last fragment first.
func fragmentsOf(src, dst netip.AddrPort, payload []byte) (fragments [][]byte) {
	const step = 1200
	ipv6 := src.Addr().Is6()
	whole, headerLen := packet.AppendUDP(nil, src, dst, payload), byFamily(ipv6, 20, 40)
	header, body := whole[:headerLen], whole[headerLen:]
	for at := 0; at < len(body); at += step {
		part, more := body[at:min(at+step, len(body))], uint16(0)
		if at+step < len(body) {
			more = 1
		}
		if ipv6 {
			extension := binary.BigEndian.AppendUint16([]byte{unix.IPPROTO_UDP, 0}, uint16(at)|more)
			fragments = append(fragments, extendIPv6(header, unix.IPPROTO_FRAGMENT, append(extension, 0, 0, 0, 1), part))
			continue
		}
		p := slices.Concat(header, part)
		binary.BigEndian.PutUint16(p[6:], more<<13|uint16(at/8))
		fragments = append(fragments, sealIPv4(p))
	}
	slices.Reverse(fragments)
	return fragments
}

func TestFragmentsArriveIntact(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		n := newNetwork(t, testbed.Options{}).up()
		f := n.flow(ipv6)
		up, _ := n.expectSteered(f)
		for _, size := range []int{3000, 8000} {
			f.exchange(numbered(size, 0))
			reordered := numbered(size, 1)
			n.sendFrames(n.Client, nil, fragmentsOf(f.client.addr, f.dial, reordered)...)
			f.server.expect(reordered)
			n.sendFrames(n.Server, nil, fragmentsOf(f.dial, up.from, reordered)...)
			f.client.expect(reordered)
		}
	})
}

func TestOddPacketsFareAsWithoutUs(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, ipv6 bool) {
		n := newNetwork(t, testbed.Options{}).up()
		f := n.flow(ipv6)
		headerLen := byFamily(ipv6, 20, 40)
		datagramOf := func(text string) []byte { return packet.AppendUDP(nil, f.client.addr, f.dial, []byte(text)) }

		n.throughTUN(1, func() {
			n.sendFrames(n.Client, nil, datagramOf("x"))
			f.server.expect([]byte("x")) // without the frame's padding
		})

		p := datagramOf("options")
		if ipv6 {
			p = extendIPv6(p[:40], unix.IPPROTO_DSTOPTS, []byte{unix.IPPROTO_UDP, 0, 1, 4, 0, 0, 0, 0}, p[40:])
		} else {
			p = sealIPv4(slices.Concat([]byte{0x46}, p[1:20], []byte{1, 1, 1, 0}, p[20:]))
		}
		n.sendFrames(n.Client, nil, p)
		f.server.expect([]byte("options"))

		badChecksum, badLength := datagramOf("bad checksum"), datagramOf("bad length")
		badChecksum[len(badChecksum)-1]++
		badLength[headerLen+4] = 0x7f
		n.sendFrames(n.Client, nil, badChecksum, badLength, datagramOf("cut off")[:headerLen+3])
		f.server.expectNothing("the datagrams were damaged, and we must not mend them")

		n.sendFrames(n.Client, []byte{0x81, 0x00, 0x00, 10}, datagramOf("tagged"))
		f.server.expectNothing("the frame was for a VLAN that the router is not on")
		n.expectSteered(f)
	})
}
