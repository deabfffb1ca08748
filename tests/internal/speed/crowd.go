package speed

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/netstack/quic"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

const (
	crowdClients   = 500
	flowsPerSecond = 5000
	crowdSeconds   = 5
	readers        = 32
	readerPause    = time.Second
)

// measureCrowd opens flows from many clients while others read the reports.
func measureCrowd(ctx context.Context, o *Options) (figures []Figure, err error) {
	const flows = flowsPerSecond * crowdSeconds
	err = o.in(ctx, byDefault, func(r *rig) error {
		return withMesh(r, 0, 0, func(m *mesh) error {
			if err := m.openCrowd(flows / crowdClients); err != nil {
				return err
			}
			stopReading := r.readReports(ctx)
			answered, took := m.greetAll()
			reports, err := stopReading()
			memory, memoryErr := r.peakMegabytes()
			figures = []Figure{plain("A crowd, flows not answered", float64(flows-answered), "flows", 0), plain("A crowd, peak memory", memory, "MB", 100)}
			figures[0].Name += fmt.Sprintf(" at %.0f a second", flows/took.Seconds()) // fewer than meant, if the machine is too slow
			figures[1].Note = fmt.Sprintf("%d readers took %d reports", readers, reports)
			return errors.Join(err, memoryErr)
		})
	})
	return figures, err
}

// openCrowd uses IPv6, since the LAN's IPv4 subnet is too small. The neighbours are
// permanent, because the kernel's bound on the others is shared by the whole machine.
func (m *mesh) openCrowd(servers int) error {
	client, router := m.rig.Client, m.rig.Router
	near, nearErr := client.Netlink.LinkByName(testbed.HostInterface)
	far, err := router.Netlink.LinkByName(testbed.LANInterface)
	if err := errors.Join(nearErr, err); err != nil {
		return err
	}
	for i := range crowdClients {
		addr := testbed.LAN6.Addr().As16()
		addr[13], addr[14], addr[15] = 1, byte(i>>8), byte(i)
		m.fail(client.Netlink.AddrAdd(near, &netlink.Addr{IPNet: &net.IPNet{IP: addr[:], Mask: net.CIDRMask(128, 128)}, Flags: unix.IFA_F_NODAD}))
		m.fail(router.Netlink.NeighSet(&netlink.Neigh{LinkIndex: far.Attrs().Index, State: netlink.NUD_PERMANENT, IP: addr[:], HardwareAddr: near.Attrs().HardwareAddr}))
		m.clients = append(m.clients, m.open(client, netip.AddrFrom16(addr), firstPort+i))
	}
	for i := range servers {
		m.servers = append(m.servers, m.open(m.rig.Server, m.rig.Server.IPv6, firstPort+i))
		m.fail(unix.SetsockoptInt(m.servers[i], unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 4<<20))
	}
	return m.err
}

// greetAll starts every flow's handshake, and counts the servers' answers that arrive.
func (m *mesh) greetAll() (answered int, took time.Duration) {
	hello, answer := m.client.Long(quic.Initial, packetSize), m.server.Long(quic.Handshake, packetSize)
	serve := func(servers []int) {
		for _, server := range servers {
			for {
				_, from, err := unix.Recvfrom(server, m.buffer[:], unix.MSG_DONTWAIT)
				if err != nil {
					break
				}
				m.fail(unix.Sendto(server, answer, 0, from))
			}
		}
	}
	began := time.Now()
	for flow := range m.flows() {
		if early := time.Duration(flow)*time.Second/flowsPerSecond - time.Since(began); early > 0 {
			time.Sleep(early)
		}
		client, server := m.clients[flow%len(m.clients)], flow/len(m.clients)
		m.send(client, m.rig.Server.IPv6, firstPort+server, hello)
		serve(m.servers[max(0, server-1) : server+1])
		answered += m.drain(client)
	}
	took = time.Since(began)
	for deadline := time.Now().Add(2 * time.Second); answered < m.flows() && time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		serve(m.servers)
		for _, client := range m.clients {
			answered += m.drain(client)
		}
	}
	return answered, took
}

// readReports has each reader go round the control socket's reports, until stop counts those taken.
func (r *rig) readReports(ctx context.Context) (stop func() (int64, error)) {
	transport := &http.Transport{MaxIdleConnsPerHost: readers, DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", r.router.Socket)
	}}
	reports := []string{"flows", "clients", "status"}
	reading, cancel := context.WithCancel(ctx)
	var group errgroup.Group
	var taken atomic.Int64
	for reader := range readers {
		group.Go(func() error {
			for turn := reader; reading.Err() == nil; turn++ {
				if err := readReport(ctx, transport, reports[turn%len(reports)]); err != nil {
					return err
				}
				taken.Add(1)
				time.Sleep(readerPause)
			}
			return nil
		})
	}
	return func() (int64, error) {
		defer transport.CloseIdleConnections()
		cancel()
		err := group.Wait()
		return taken.Load(), err
	}
}

func readReport(ctx context.Context, transport http.RoundTripper, name string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://localhost/v1/"+name, nil)
	if err != nil {
		return err
	}
	response, err := (&http.Client{Transport: transport, Timeout: 30 * time.Second}).Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("reading %s: %s", name, response.Status)
	}
	_, err = io.Copy(io.Discard, response.Body)
	return err
}
