package peers

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// useCubic makes a socket's sender loss-based, whatever the machine's default.
func useCubic(_, _ string, socket syscall.RawConn) error {
	var err error
	controlErr := socket.Control(func(fd uintptr) {
		err = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, "cubic")
	})
	if err := errors.Join(controlErr, err); err != nil {
		return fmt.Errorf("select TCP CUBIC: %w", err)
	}
	return nil
}

// listening is what a TCP peer prints once it is. Looking in /proc/net/tcp instead
// would hold a processor for as long as it takes to scan the whole machine's table.
const listening = "listening"

func listenTCP(ctx context.Context, address netip.AddrPort) (net.Listener, error) {
	config := net.ListenConfig{Control: useCubic}
	config.SetMultipathTCP(false)
	listener, err := config.Listen(ctx, "tcp", address.String())
	if err == nil {
		fmt.Println(listening)
	}
	return listener, err
}

func dialTCP(ctx context.Context, address netip.AddrPort) (net.Conn, error) {
	return (&net.Dialer{Control: useCubic}).DialContext(ctx, "tcp", address.String())
}

func serveTCP(ctx context.Context, job Job) error {
	config, err := job.Identity.serverTLS()
	if err != nil {
		return err
	}
	listener, err := listenTCP(ctx, job.Address)
	if err != nil {
		return err
	}
	return http.Serve(tls.NewListener(listener, config), http.HandlerFunc(serveHTTP))
}

func fetchTCP(ctx context.Context, job Job) (Outcome, error) {
	config, err := job.Identity.clientTLS()
	if err != nil {
		return Outcome{}, err
	}
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) { return dialTCP(ctx, job.Address) }
	return job.Work.exchange(ctx, &http.Transport{TLSClientConfig: config, DialContext: dial}, time.Now())
}

// split ends each TCP connection and opens another to the server, so that a loss
// on the LAN is repaired within the LAN's round trip, as with PEPsal.
func split(ctx context.Context, job Job) error {
	listener, err := listenTCP(ctx, job.Address)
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
