package e2e

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/tests/internal/emulator"
	"github.com/pemi-router/pemi-router/tests/internal/peers"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

func tcpLinks(loss float64) testbed.Options {
	return testbed.Options{
		Seed: 1, LAN: &emulator.Link{RTT: 2 * time.Millisecond, Rate: 100e6, Loss: loss},
		WAN: &emulator.Link{RTT: 20 * time.Millisecond, Rate: 20e6, Queue: 4 << 20},
	}
}

// tcpHop is lastHop for TCP's data.
func (n *network) tcpHop() (h lastHop) {
	for _, r := range n.Emulator.Records() {
		switch {
		case r.Hop != emulator.LAN || r.Direction != emulator.Down || r.Protocol != emulator.TCP || !r.Data:
		case r.Copy:
			if h.copies++; r.Needed {
				h.needed++
			}
		default:
			if h.packets++; r.Fate != emulator.Delivered {
				h.lost++
			}
		}
	}
	return h
}

// tcpPair is the two ends of a connection.
type tcpPair struct{ sender, receiver net.Conn }

func (n *network) accept(listener net.Listener, dial func() (net.Conn, error)) (accepted, dialled net.Conn) {
	n.t.Helper()
	defer listener.Close()
	dialled, err := dial()
	noError(n.t, err)
	accepted, err = listener.Accept()
	noError(n.t, err)
	return accepted, dialled
}

func (n *network) listenTCP(host *testbed.Host, ipv6 bool) net.Listener {
	listener, err := host.Listen("tcp", netip.AddrPortFrom(host.Addr(ipv6), 0).String())
	noError(n.t, err)
	return listener
}

func (n *network) dialLinux(listener net.Listener) (p tcpPair) {
	p.sender, p.receiver = n.accept(listener, func() (net.Conn, error) {
		return n.Client.DialContext(n.t.Context(), "tcp", listener.Addr().String())
	})
	return p
}

// connectLinux has the sender use CUBIC, whatever the machine's default.
func (n *network) connectLinux(ipv6 bool) tcpPair {
	p := n.dialLinux(n.listenTCP(n.Server, ipv6))
	socket, err := p.sender.(*net.TCPConn).SyscallConn()
	noError(n.t, err)
	noError(n.t, socket.Control(func(fd uintptr) { err = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, "cubic") }))
	noError(n.t, err)
	return p
}

func (n *network) connectFromGVisor() tcpPair {
	var listener net.Listener
	noError(n.t, n.Server.Do(func() (err error) {
		listener, err = peers.ListenGVisor(n.t.Context(), netip.AddrPortFrom(n.Server.IPv4, 0))
		return err
	}))
	return n.dialLinux(listener)
}

func (n *network) connectToGVisor() (p tcpPair) {
	listener := n.listenTCP(n.Server, true)
	p.sender, p.receiver = n.accept(listener, func() (conn net.Conn, err error) {
		err = n.Client.Do(func() (err error) {
			conn, err = peers.DialGVisor(n.t.Context(), listener.Addr().(*net.TCPAddr).AddrPort())
			return err
		})
		return conn, err
	})
	return p
}

// connectBeforeWrap has the sender connect, since only that end can choose its first number.
func (n *network) connectBeforeWrap() (p tcpPair) {
	const sendQueue, first = 2, -1_000_000
	dialer := net.Dialer{Control: func(_, _ string, socket syscall.RawConn) (err error) {
		controlErr := socket.Control(func(fd uintptr) {
			set := func(option, value int) error { return unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, option, value) }
			err = errors.Join(set(unix.TCP_REPAIR, 1), set(unix.TCP_REPAIR_QUEUE, sendQueue), set(unix.TCP_QUEUE_SEQ, first), set(unix.TCP_REPAIR, 0))
		})
		return errors.Join(controlErr, err)
	}}
	routeThrough(n.t, n.Server, testbed.WAN6.Addr().Next())
	listener := n.listenTCP(n.Client, true)
	p.receiver, p.sender = n.accept(listener, func() (conn net.Conn, err error) {
		err = n.Server.Do(func() (err error) {
			conn, err = dialer.DialContext(n.t.Context(), "tcp", listener.Addr().String())
			return err
		})
		return conn, err
	})
	return p
}

// downloadTCP compares every byte. It calls halfway, if set, while the receiver does not read.
func (n *network) downloadTCP(p tcpPair, size int, halfway func()) {
	n.t.Helper()
	sent, got := make([]byte, size), make([]byte, size)
	_, _ = rand.Read(sent)
	defer p.receiver.Close()
	go func() {
		_, _ = p.sender.Write(sent) // the receiver finds what is missing
		p.sender.Close()
	}()
	noError(n.t, p.receiver.SetDeadline(time.Now().Add(time.Minute)))
	_, err := io.ReadFull(p.receiver, got[:size/2])
	if noError(n.t, err); halfway != nil {
		halfway()
	}
	rest, err := io.ReadAll(p.receiver)
	if noError(n.t, err); !bytes.Equal(append(got[:size/2], rest...), sent) {
		n.t.Fatal("the download differs from what was sent")
	}
}

// expectTCPRepaired repeats a download until one has had most of its losses repaired. On a busy
// machine the router may rightly leave some to the kernel.
func (n *network) expectTCPRepaired(download func()) {
	n.t.Helper()
	n.eventually("a download has had three quarters of its losses repaired", func() bool {
		before := n.tcpHop()
		download()
		h := n.tcpHop()
		return h.needed-before.needed >= max(5, (h.lost-before.lost)*3/4)
	})
}

// sawSegment looks at the first 16 bytes of the TCP headers that crossed the last hop.
func (n *network) sawSegment(direction emulator.Direction, matches func(header []byte) bool) bool {
	return slices.ContainsFunc(n.Emulator.Records(), func(r emulator.Record) bool {
		return r.Hop == emulator.LAN && r.Protocol == emulator.TCP && r.Direction == direction && matches(r.ID[:])
	})
}

func TestTCPIsRepairedAndArrivesWhole(t *testing.T) {
	t.Parallel()
	const size = 1_500_000
	for name, c := range map[string]struct {
		shape    func(*testbed.Options)
		download func(*network)
	}{
		"IPv4": {nil, func(n *network) { n.downloadTCP(n.connectLinux(false), size, nil) }},
		"IPv6, reordered": {
			func(o *testbed.Options) { o.LAN.Reorder = emulator.Reorder{Share: 0.01, By: time.Millisecond} },
			func(n *network) { n.downloadTCP(n.connectLinux(true), size, nil) },
		},
		"merged segments": {func(o *testbed.Options) { o.WAN = nil }, func(n *network) {
			frames := n.crossingsOf(func() { n.downloadTCP(n.connectLinux(false), size, nil) })
			if forwarded := n.forwarded(); frames > 0 && forwarded <= n.crossed() {
				n.t.Errorf("%d segments crossed in %d frames", forwarded, n.crossed())
			}
		}},
		"no SACK or timestamps": {nil, func(n *network) {
			noError(n.t, errors.Join(n.Client.Sysctl("net/ipv4/tcp_sack", "0"), n.Client.Sysctl("net/ipv4/tcp_timestamps", "0")))
			n.downloadTCP(n.connectLinux(false), size, nil)
		}},
		"from gVisor": {nil, func(n *network) { n.downloadTCP(n.connectFromGVisor(), size, nil) }},
		"to gVisor":   {nil, func(n *network) { n.downloadTCP(n.connectToGVisor(), size, nil) }},
		"sequence wrap": {func(o *testbed.Options) { o.NoFirewall = true }, func(n *network) {
			n.downloadTCP(n.connectBeforeWrap(), size, nil)
			if !n.sawSegment(emulator.Down, func(header []byte) bool { return binary.BigEndian.Uint32(header) < size/2 }) {
				n.t.Error("the sequence did not wrap")
			}
		}},
		"zero window": {nil, func(n *network) {
			noError(n.t, n.Client.Sysctl("net/ipv4/tcp_rmem", "4096 131072 131072"))
			n.downloadTCP(n.connectLinux(false), size, func() {
				n.eventually("the window closes", func() bool {
					return n.sawSegment(emulator.Up, func(header []byte) bool { return header[14]|header[15] == 0 })
				})
			})
		}},
		"reload": {nil, func(n *network) {
			n.downloadTCP(n.connectLinux(true), size, func() {
				if answer := n.reloadWith("[repair]\nmax_hold = \"90ms\"\n"); strings.Contains(answer, "exit status") {
					n.t.Error(answer)
				}
			})
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			options := tcpLinks(0.02)
			if c.shape != nil {
				c.shape(&options)
			}
			n := newNetwork(t, options)
			n.router = n.Up(t, testbed.RouterOptions{})
			n.expectTCPRepaired(func() { c.download(n) })
		})
	}
}

func (n *network) forwarded() int {
	var status struct{ Counters struct{ Forwarded int } }
	n.ask("status", &status)
	return status.Counters.Forwarded
}

func TestTCPOutlivesTheRouter(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, tcpLinks(0.02))
	n.router = n.Up(t, testbed.RouterOptions{})
	n.expectTCPRepaired(func() { n.downloadTCP(n.connectLinux(false), 1e6, nil) })
	n.downloadTCP(n.connectLinux(false), 1e6, n.router.Kill)
}

func TestTCPThatTheLastHopDoesNotLoseIsLeftAlone(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, tcpLinks(0))
	n.router = n.Up(t, testbed.RouterOptions{})
	n.eventually("a clean download stays in the kernel", func() bool {
		return n.crossingsOf(func() { n.downloadTCP(n.connectLinux(false), 1e6, nil) }) < 10
	})

	options := tcpLinks(0)
	options.WAN.Loss = 0.01
	n = newNetwork(t, options)
	n.router = n.Up(t, testbed.RouterOptions{})
	n.downloadTCP(n.connectLinux(false), 1e6, nil)
	var status struct {
		Counters struct {
			Held int
			TCP  struct{ Lost, Upstream int }
		}
	}
	n.eventually("the uplink's losses are counted", func() bool {
		n.ask("status", &status)
		return status.Counters.TCP.Upstream > 0
	})
	if h := n.tcpHop(); status.Counters.Held+status.Counters.TCP.Lost > 0 || h.copies > h.packets/50 {
		t.Errorf("%+v, and the last hop had %+v", status, h)
	}
}

func TestAPageOverHTTP2IsRepairedInChromium(t *testing.T) {
	t.Parallel()
	lab, err := testbed.Build("cmd/pemi-lab")
	noError(t, err)
	programs := peers.Programs{Lab: lab}
	if err := programs.Check(peers.TCP, peers.Chromium); err != nil {
		testbed.Skip(t, err)
	}
	n := newNetwork(t, tcpLinks(0.02))
	n.router = n.Up(t, testbed.RouterOptions{})
	identity, err := peers.NewIdentity(t.TempDir(), n.Server.IPv4)
	noError(t, err)
	session := &peers.Session{
		Programs: programs, Testbed: n.Testbed, Identity: identity, Server: peers.TCP, Client: peers.Chromium,
		Address: netip.AddrPortFrom(n.Server.IPv4, 4433), Work: peers.Work{Page: true},
	}
	noError(t, session.StartServer())
	n.expectTCPRepaired(func() {
		_, err := session.Fetch(t.Context(), n.Client) // the page checks every byte
		noError(t, err)
	})
}
