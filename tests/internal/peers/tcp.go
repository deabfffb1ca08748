package peers

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// congestionControl sets a socket's sender, whatever the machine's default.
func congestionControl(name string) func(_, _ string, socket syscall.RawConn) error {
	return func(_, _ string, socket syscall.RawConn) error {
		var err error
		controlErr := socket.Control(func(fd uintptr) {
			err = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, name)
		})
		if err := errors.Join(controlErr, err); err != nil {
			return fmt.Errorf("select TCP's %s: %w", name, err)
		}
		return nil
	}
}

// disableTCPOption keeps a host from offering the option that the stack lacks.
func disableTCPOption(host *testbed.Host, stack Stack) error {
	if key, ok := map[Stack]string{TCPNoTimestamps: "tcp_timestamps", TCPNoSACK: "tcp_sack"}[stack]; ok {
		return host.Sysctl("net/ipv4/"+key, "0")
	}
	return nil
}

// listening is what a TCP peer prints once it is. Looking in /proc/net/tcp instead
// would hold a processor for as long as it takes to scan the whole machine's table.
const listening = "listening"

func listenTCP(ctx context.Context, address netip.AddrPort, stack Stack) (listener net.Listener, err error) {
	config := net.ListenConfig{Control: congestionControl("cubic")}
	if stack == TCPBBR {
		config.Control = congestionControl("bbr")
	}
	config.SetMultipathTCP(false)
	if stack == TCPGVisor {
		listener, err = ListenGVisor(ctx, address)
	} else {
		listener, err = config.Listen(ctx, "tcp", address.String())
	}
	if err == nil {
		fmt.Println(listening)
	}
	return listener, err
}

func dialTCP(ctx context.Context, address netip.AddrPort) (net.Conn, error) {
	return (&net.Dialer{Control: congestionControl("cubic")}).DialContext(ctx, "tcp", address.String())
}

func serveTCP(ctx context.Context, job Job) error {
	config, err := job.Identity.serverTLS("h2", "http/1.1")
	if err != nil {
		return err
	}
	listener, err := listenTCP(ctx, job.Address, job.Server)
	if err != nil {
		return err
	}
	return (&http.Server{Handler: http.HandlerFunc(serveHTTP), TLSConfig: config}).ServeTLS(listener, "", "")
}

func fetchTCP(ctx context.Context, job Job) (Outcome, error) {
	config, err := job.Identity.clientTLS()
	if err != nil {
		return Outcome{}, err
	}
	dial := func(context.Context, string, string) (net.Conn, error) {
		if job.Client == TCPGVisor {
			return DialGVisor(ctx, job.Address)
		}
		return dialTCP(ctx, job.Address)
	}
	return job.Work.exchange(ctx, &http.Transport{TLSClientConfig: config, DialContext: dial}, time.Now())
}

// split ends each TCP connection and opens another to the server, so that a loss
// on the LAN is repaired within the LAN's round trip, as with PEPsal.
func split(ctx context.Context, job Job) error {
	listener, err := listenTCP(ctx, job.Address, TCP)
	if err != nil {
		return err
	}
	for {
		near, err := listener.Accept()
		if err != nil {
			return err
		}
		go func() {
			defer near.Close()
			far, err := dialTCP(ctx, job.Upstream)
			if err != nil {
				return
			}
			defer far.Close()
			go func() { _, _ = io.Copy(far, near) }()
			_, _ = io.Copy(near, far) // the client reports a broken transfer
		}()
	}
}
