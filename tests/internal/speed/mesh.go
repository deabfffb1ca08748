package speed

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"time"
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/netstack/quic"
	"github.com/pemi-router/pemi-router/netstack/quic/quictest"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

const (
	packetSize = 1250
	replySize  = 40

	// The client's sockets are spread over this many addresses.
	meshAddresses = 20
	// The NAT keeps these ports, since no two sockets share one.
	firstPort = 20000
)

// mesh is a flow from each of the client's sockets to each of the server's.
// One thread drives them all with plain system calls, and so adds no wake-ups
// to what is measured.
type mesh struct {
	rig              *rig
	clients, servers []int
	client, server   *quictest.End
	buffer           [2048]byte
	err              error
}

func withMesh(r *rig, clients, servers int, work func(*mesh) error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	m := &mesh{rig: r}
	m.client, m.server = quictest.Connection(1)
	defer func() {
		for _, fd := range append(m.clients, m.servers...) {
			unix.Close(fd)
		}
	}()
	link, err := r.Client.Netlink.LinkByName(testbed.HostInterface)
	if err != nil {
		return err
	}
	for i := range clients {
		addr := r.Client.IPv4.As4()
		addr[3] += byte(i % meshAddresses)
		if i > 0 && i < meshAddresses {
			err = errors.Join(err, r.Client.Netlink.AddrAdd(link, &netlink.Addr{IPNet: &net.IPNet{IP: addr[:], Mask: net.CIDRMask(32, 32)}}))
		}
		m.clients = append(m.clients, m.open(r.Client, netip.AddrFrom4(addr), firstPort+i))
	}
	for i := range servers {
		m.servers = append(m.servers, m.open(r.Server, r.Server.IPv4, firstPort+i))
	}
	if err = errors.Join(err, m.err); err != nil {
		return err
	}
	err = work(m)
	return errors.Join(err, m.err)
}

// open binds a socket, to an address that the host need not have.
func (m *mesh) open(host *testbed.Host, addr netip.Addr, port int) (fd int) {
	family := unix.AF_INET6
	if addr.Is4() {
		family = unix.AF_INET
	}
	m.fail(host.Do(func() (err error) {
		if fd, err = unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0); err != nil {
			return err
		}
		return errors.Join(
			unix.SetsockoptInt(fd, unix.SOL_IP, unix.IP_FREEBIND, 1),
			unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &unix.Timeval{Sec: 2}),
			unix.Bind(fd, socketAddress(addr, port)))
	}))
	return fd
}

func socketAddress(addr netip.Addr, port int) unix.Sockaddr {
	if addr.Is4() {
		return &unix.SockaddrInet4{Addr: addr.As4(), Port: port}
	}
	return &unix.SockaddrInet6{Addr: addr.As16(), Port: port}
}

// fail keeps the first error, so that the sending loops need not check.
func (m *mesh) fail(err error) {
	if m.err == nil {
		m.err = err
	}
}

func (m *mesh) flows() int { return len(m.clients) * len(m.servers) }

func (m *mesh) send(fd int, to netip.Addr, port int, payload []byte) {
	m.fail(unix.Sendto(fd, payload, 0, socketAddress(to, port)))
}

func (m *mesh) up(flow int, payload []byte) {
	m.send(m.clients[flow%len(m.clients)], m.rig.Server.IPv4, firstPort+flow/len(m.clients), payload)
}

func (m *mesh) down(flow int, payload []byte) {
	m.send(m.servers[flow/len(m.clients)], testbed.WAN4.Addr().Next(), firstPort+flow%len(m.clients), payload)
}

// connect makes every flow pass for QUIC, with a round trip of 20 ms or more.
func (m *mesh) connect() error {
	const batch = 500
	hello, answer := m.client.Long(quic.Initial, packetSize), m.server.Long(quic.Handshake, packetSize)
	finished := m.client.Long(quic.Handshake, 100)
	const markerPort = firstPort - 1
	marker := m.open(m.rig.Server, m.rig.Server.IPv4, markerPort)
	defer unix.Close(marker)
	for first := 0; first < m.flows() && m.err == nil; first += batch {
		n := min(batch, m.flows()-first)
		paced(n, busyRate, func(i int) { m.up(first+i, hello) })
		// An answer needs the NAT's entry, so the hellos must be through.
		m.send(m.clients[0], m.rig.Server.IPv4, markerPort, nil)
		_, err := m.arrival(marker)
		m.fail(err)
		time.Sleep(20 * time.Millisecond)
		paced(n, busyRate, func(i int) { m.down(first+i, answer); m.up(first+i, finished) })
	}
	return m.err
}

// drain discards what waits on a socket, and counts it.
func (m *mesh) drain(fd int) (n int) {
	for {
		if _, _, err := unix.Recvfrom(fd, m.buffer[:], unix.MSG_DONTWAIT); err != nil {
			return n
		}
		n++
	}
}

// arrival waits for a datagram, and returns the time at which it reached the
// socket's host if the socket has SO_TIMESTAMPNS.
func (m *mesh) arrival(fd int) (time.Time, error) {
	var control [64]byte
	for {
		_, length, _, _, err := unix.Recvmsg(fd, m.buffer[:], control[:], 0)
		if errors.Is(err, unix.EINTR) {
			continue
		} else if err != nil {
			return time.Time{}, fmt.Errorf("a datagram did not arrive: %w", err)
		}
		messages, err := unix.ParseSocketControlMessage(control[:length])
		if len(messages) == 0 {
			return time.Time{}, err
		}
		return time.Unix((*unix.Timespec)(unsafe.Pointer(&messages[0].Data[0])).Unix()), nil
	}
}

// paced calls step n times, perSecond times a second. After a delay it does not
// catch up, since that would be a flood.
func paced(n, perSecond int, step func(i int)) {
	batch := max(1, perSecond/1000)
	interval := time.Duration(batch) * time.Second / time.Duration(perSecond)
	for i := 0; i < n; {
		start := time.Now()
		for end := min(n, i+batch); i < end; i++ {
			step(i)
		}
		rest := unix.NsecToTimespec(int64(max(0, interval-time.Since(start))))
		_ = unix.Nanosleep(&rest, nil) // a signal only makes one pause shorter
	}
}
