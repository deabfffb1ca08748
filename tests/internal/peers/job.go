package peers

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/netip"
)

// Job tells a built-in peer's process what to be.
type Job struct {
	Role role
	// Address is where to listen or to connect.
	Address netip.AddrPort
	// Upstream is the server behind a splitting proxy.
	Upstream netip.AddrPort
	Identity Identity
	Work     Work
	// Plain asks for HTTP/0.9 in place of HTTP/3.
	Plain          bool
	Server, Client Stack
}

type role string

const (
	quicServer role = "quic-server"
	quicClient role = "quic-client"
	tcpServer  role = "tcp-server"
	tcpClient  role = "tcp-client"
	tcpProxy   role = "tcp-proxy"
)

// Main is `pemi-lab peer JOB`. A client prints its [Outcome] as JSON, and a
// server runs until it is killed. A process for each keeps their timers and
// garbage apart from the emulator's.
func Main(ctx context.Context, encodedJob string, out io.Writer) (err error) {
	var job Job
	if err := json.Unmarshal([]byte(encodedJob), &job); err != nil {
		return fmt.Errorf("the job is not valid: %w", err)
	}
	var outcome Outcome
	switch job.Role {
	case quicServer:
		return runQUICServer(ctx, job)
	case tcpServer:
		return serveTCP(ctx, job)
	case tcpProxy:
		return split(ctx, job)
	case quicClient:
		outcome, err = runQUICClient(ctx, job)
	case tcpClient:
		outcome, err = fetchTCP(ctx, job)
	default:
		err = fmt.Errorf("unknown role %q", job.Role)
	}
	if err != nil {
		return err
	}
	return json.NewEncoder(out).Encode(outcome)
}

func runQUICServer(ctx context.Context, job Job) error {
	socket, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(job.Address))
	if err != nil {
		return err
	}
	defer socket.Close()
	var conn net.PacketConn = socket
	if job.Client.pads() {
		conn = unpadder{socket}
	}
	server, err := Serve(conn, job.Identity)
	if err != nil {
		return err
	}
	<-ctx.Done()
	return server.Close()
}
