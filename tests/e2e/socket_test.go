package e2e

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

const (
	// arrivalPatience is spent only by a test that fails.
	arrivalPatience = 10 * time.Second
	// silence is how long a test listens for what must not come.
	silence = 150 * time.Millisecond
)

func noError(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// inBothFamilies runs a test over IPv4 and over IPv6, in parallel with all else.
func inBothFamilies(t *testing.T, test func(t *testing.T, ipv6 bool)) {
	t.Parallel()
	for name, ipv6 := range map[string]bool{"IPv4": false, "IPv6": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, ipv6)
		})
	}
}

func byFamily[T any](ipv6 bool, for4, for6 T) T {
	if ipv6 {
		return for6
	}
	return for4
}

// udpSocket is a socket of one family that fails its test rather than return errors.
type udpSocket struct {
	*net.UDPConn
	t    testing.TB
	addr netip.AddrPort
}

// datagram is what arrived, with the IP header's fields that we must not change.
type datagram struct {
	payload         []byte
	from            netip.AddrPort
	hopLimit, class int
}

// openUDP binds to addr, which the host need not own. Port 0 is any.
func openUDP(t testing.TB, host *testbed.Host, addr netip.Addr, port uint16) udpSocket {
	t.Helper()
	var conn *net.UDPConn
	noError(t, host.Do(func() error {
		fd, err := unix.Socket(byFamily(addr.Is6(), unix.AF_INET, unix.AF_INET6), unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		file := os.NewFile(uintptr(fd), "udp")
		defer file.Close()
		var local unix.Sockaddr = &unix.SockaddrInet6{Addr: addr.As16(), Port: int(port)}
		if addr.Is4() {
			local = &unix.SockaddrInet4{Addr: addr.As4(), Port: int(port)}
		}
		if err := errors.Join(unix.SetsockoptInt(fd, unix.SOL_IP, unix.IP_TRANSPARENT, 1), unix.Bind(fd, local)); err != nil {
			return err
		}
		packetConn, err := net.FilePacketConn(file)
		conn, _ = packetConn.(*net.UDPConn)
		return err
	}))
	t.Cleanup(func() { conn.Close() })
	s := udpSocket{conn, t, netip.AddrPortFrom(addr, conn.LocalAddr().(*net.UDPAddr).AddrPort().Port())}
	s.setIPOption(unix.IP_RECVTTL, unix.IPV6_RECVHOPLIMIT, 1)
	s.setIPOption(unix.IP_RECVTOS, unix.IPV6_RECVTCLASS, 1)
	noError(t, conn.SetReadBuffer(4<<20))
	return s
}

func (s udpSocket) control(f func(fd int) error) {
	s.t.Helper()
	raw, err := s.SyscallConn()
	noError(s.t, err)
	noError(s.t, raw.Control(func(fd uintptr) { err = f(int(fd)) }))
	noError(s.t, err)
}

func (s udpSocket) setOption(level, option, value int) {
	s.t.Helper()
	s.control(func(fd int) error { return unix.SetsockoptInt(fd, level, option, value) })
}

func (s udpSocket) setIPOption(for4, for6, value int) {
	s.t.Helper()
	ipv6 := s.addr.Addr().Is6()
	s.setOption(byFamily(ipv6, unix.SOL_IP, unix.SOL_IPV6), byFamily(ipv6, for4, for6), value)
}

func (s udpSocket) send(to netip.AddrPort, payload []byte) {
	s.t.Helper()
	_, err := s.WriteToUDPAddrPort(payload, to)
	noError(s.t, err)
}

func (s udpSocket) receiveWithin(limit time.Duration) (d datagram, ok bool) {
	buffer, control := make([]byte, 1<<14), make([]byte, 256)
	_ = s.SetReadDeadline(time.Now().Add(limit))
	n, controlLen, _, from, err := s.ReadMsgUDPAddrPort(buffer, control)
	if err != nil {
		return d, false
	}
	d = datagram{payload: buffer[:n], from: from}
	messages, _ := unix.ParseSocketControlMessage(control[:controlLen])
	for _, m := range messages {
		value := int(m.Data[0])
		if len(m.Data) == 4 {
			value = int(binary.NativeEndian.Uint32(m.Data))
		}
		if m.Header.Type == unix.IP_TTL || m.Header.Type == unix.IPV6_HOPLIMIT {
			d.hopLimit = value
		} else {
			d.class = value
		}
	}
	return d, true
}

// expect waits for the next datagram, which must be payload.
func (s udpSocket) expect(payload []byte) datagram {
	s.t.Helper()
	d, ok := s.receiveWithin(arrivalPatience)
	if !ok {
		s.t.Fatalf("%v did not receive the %d bytes %.20q", s.addr, len(payload), payload)
	}
	if !bytes.Equal(d.payload, payload) {
		s.t.Fatalf("%v received the %d bytes %.20q, want the %d bytes %.20q", s.addr, len(d.payload), d.payload, len(payload), payload)
	}
	return d
}

func (s udpSocket) expectNothing(why string) {
	s.t.Helper()
	if d, ok := s.receiveWithin(silence); ok {
		s.t.Fatalf("%v received %.20q from %v, although %s", s.addr, d.payload, d.from, why)
	}
}

// udpFlow is a client's socket, and the server's that it reaches by sending to dial.
type udpFlow struct {
	client, server udpSocket
	dial           netip.AddrPort
}

func openFlow(t testing.TB, client, server *testbed.Host, ipv6 bool) udpFlow {
	t.Helper()
	f := udpFlow{client: openUDP(t, client, client.Addr(ipv6), 0), server: openUDP(t, server, server.Addr(ipv6), 0)}
	f.dial = f.server.addr
	return f
}

// exchange sends payload to the server and back, and returns it as each end saw it.
func (f udpFlow) exchange(payload []byte) (up, down datagram) {
	f.client.t.Helper()
	f.client.send(f.dial, payload)
	up = f.server.expect(payload)
	f.server.send(up.from, payload)
	return up, f.client.expect(payload)
}

// works makes one attempt at an exchange, for a test that waits for a change.
func (f udpFlow) works() bool {
	if _, err := f.client.WriteToUDPAddrPort([]byte("anybody there?"), f.dial); err != nil {
		return false
	}
	up, ok := f.server.receiveWithin(silence)
	if ok {
		_, _ = f.server.WriteToUDPAddrPort(up.payload, up.from)
		_, ok = f.client.receiveWithin(silence)
	}
	return ok
}

func (f udpFlow) close() {
	f.client.Close()
	f.server.Close()
}
