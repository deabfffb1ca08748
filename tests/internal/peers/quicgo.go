package peers

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
)

// plainProtocol is the QUIC interop runner's HTTP/0.9, for stacks without HTTP/3:
// "GET path" goes up a stream, and the body comes back down it.
const plainProtocol = "hq-interop"

// Serve answers QUIC on conn with quic-go until the result is closed.
func Serve(conn net.PacketConn, id Identity) (io.Closer, error) {
	config, err := id.serverTLS(http3.NextProtoH3, plainProtocol)
	if err != nil {
		return nil, err
	}
	transport := &quic.Transport{Conn: conn}
	listener, err := transport.ListenEarly(config, nil)
	if err != nil {
		return nil, err
	}
	server := &http3.Server{Handler: http.HandlerFunc(serveHTTP)}
	go func() {
		for {
			conn, err := listener.Accept(context.Background())
			if err != nil {
				return
			}
			if conn.ConnectionState().TLS.NegotiatedProtocol == plainProtocol {
				go servePlain(conn)
			} else {
				go func() { _ = server.ServeQUICConn(conn) }() // the client reports a broken connection
			}
		}
	}()
	return transport, nil
}

func servePlain(conn *quic.Conn) {
	stream, err := conn.AcceptStream(context.Background())
	if err != nil {
		return
	}
	line, _ := io.ReadAll(io.LimitReader(stream, 1000)) // a broken request fails to parse
	work, err := parsePath(strings.TrimSpace(strings.TrimPrefix(string(line), "GET ")))
	if err == nil {
		err = work.send(stream, func() {})
	}
	if err != nil {
		_ = conn.CloseWithError(1, err.Error())
	}
	stream.Close()
}

// Fetch does the work on a new HTTP/3 connection from conn, and checks every byte.
func Fetch(ctx context.Context, conn net.PacketConn, server netip.AddrPort, id Identity, work Work) (Outcome, error) {
	return fetchQUIC(ctx, conn, Job{Address: server, Identity: id, Work: work}, func(t http.RoundTripper, start time.Time) (Outcome, error) {
		return work.exchange(ctx, t, start)
	})
}

// fetchQUIC connects, and leaves an HTTP/3 connection to use.
func fetchQUIC(ctx context.Context, socket net.PacketConn, job Job, use func(t http.RoundTripper, start time.Time) (Outcome, error)) (Outcome, error) {
	protocol := http3.NextProtoH3
	if job.Plain {
		protocol = plainProtocol
	}
	config, err := job.Identity.clientTLS(protocol)
	if err != nil {
		return Outcome{}, err
	}
	start := time.Now()
	conn, err := quic.Dial(ctx, socket, net.UDPAddrFromAddrPort(job.Address), config, nil)
	if err != nil {
		return Outcome{}, err
	}
	defer func() { _ = conn.CloseWithError(quic.ApplicationErrorCode(http3.ErrCodeNoError), "") }()
	if !job.Plain {
		return use(new(http3.Transport).NewClientConn(conn), start)
	}
	return job.Work.timed(ctx, start, func(ctx context.Context) (Outcome, error) {
		stream, err := conn.OpenStreamSync(ctx)
		if err != nil {
			return Outcome{}, err
		}
		defer context.AfterFunc(ctx, func() { stream.CancelRead(0) })()
		fmt.Fprintf(stream, "GET %s\r\n", job.Work.path())
		stream.Close()
		return job.Work.receive(stream)
	})
}
