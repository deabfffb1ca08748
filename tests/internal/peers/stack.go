package peers

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// Stack names an implementation at one end of a connection.
type Stack string

// The stacks. Browsers only receive. quiche and quinn speak HTTP/0.9, so they
// pair with each other and with quic-go.
const (
	QUICGo   Stack = "quic-go"
	TCP      Stack = "tcp"
	Ngtcp2   Stack = "ngtcp2"
	Quiche   Stack = "quiche"
	Quinn    Stack = "quinn"
	Chromium Stack = "chromium"
	Firefox  Stack = "firefox"
	// Ngtcp2BBR is a sender, and Ngtcp2Eager a receiver that answers every packet.
	Ngtcp2BBR   Stack = "ngtcp2-bbr"
	Ngtcp2Eager Stack = "ngtcp2-eager"
	// Caddy is a sender. QUICGoPadded pads its ACKs to steps of 32 bytes as mvfst does, and
	// QUICGoNoisy varies their size by 0 to 3 bytes; only quic-go serves these two.
	Caddy        Stack = "caddy"
	QUICGoPadded Stack = "quic-go-padded"
	QUICGoNoisy  Stack = "quic-go-noisy"
	// QuicheStrict is a sender that undoes a cut of its window only if a lost packet
	// is acknowledged after all. QuicheFull also sends only full packets.
	QuicheStrict Stack = "quiche-strict"
	QuicheFull   Stack = "quiche-full"
	// TCP is Linux with CUBIC. TCPBBR is a sender, and the others are receivers.
	TCPBBR          Stack = "tcp-bbr"
	TCPNoTimestamps Stack = "tcp-no-timestamps"
	TCPNoSACK       Stack = "tcp-no-sack"
	// TCPGVisor is either end: see [ListenGVisor].
	TCPGVisor Stack = "tcp-gvisor"
)

// IsTCP is false for the stacks that speak QUIC.
func (s Stack) IsTCP() bool { return strings.HasPrefix(string(s), string(TCP)) }

func (s Stack) pads() bool { return s == QUICGoPadded || s == QUICGoNoisy }

// IsBrowser reports whether the stack takes seconds to start, and a core to run.
func (s Stack) IsBrowser() bool { return s == Chromium || s == Firefox }

// Programs finds the peers' executables.
type Programs struct {
	// Lab is pemi-lab, which holds the built-in peers. Others are sought beside
	// it, then on the PATH.
	Lab string
}

// find returns the first of the names that is installed.
func (p Programs) find(names ...string) (string, error) {
	for _, name := range names {
		for _, candidate := range []string{filepath.Join(filepath.Dir(p.Lab), name), name, "/usr/sbin/" + name} {
			if path, err := exec.LookPath(candidate); err == nil {
				return path, nil
			}
		}
	}
	return "", fmt.Errorf("%s is missing; `make peers` provides it", names[0])
}

func (p Programs) of(stack Stack, serving bool) (string, error) {
	switch stack {
	case Ngtcp2, Ngtcp2BBR, Ngtcp2Eager:
		if serving {
			return p.find("gtlsserver")
		}
		return p.find("gtlsclient")
	case Quiche, QuicheStrict, QuicheFull, Quinn:
		return p.find(string(stack) + "-peer")
	case Caddy:
		return p.find("caddy")
	case Chromium:
		return p.find("chromium", "chromium-browser")
	case Firefox:
		if _, err := p.find("certutil"); err != nil {
			return "", err
		}
		return p.find("firefox-esr", "firefox")
	}
	return p.Lab, nil
}

// Check names what is missing to run a pair of stacks.
func (p Programs) Check(server, client Stack) error {
	if _, err := p.of(server, true); err != nil {
		return err
	}
	_, err := p.of(client, false)
	return err
}

// Session is a server and its client in a testbed.
type Session struct {
	Programs       Programs
	Testbed        *testbed.Testbed
	Identity       Identity
	Server, Client Stack
	// Address is where the server listens, and where the client connects.
	Address netip.AddrPort
	Work    Work
	// Host, if set, runs the server in place of the testbed's.
	Host *testbed.Host
	// Settle is how long a browser is given to finish starting, before its work is timed.
	Settle time.Duration
}

// Nice puts the peers ahead of the machine's other work, and behind the router.
const Nice = -5

// StartServer returns once the server listens.
func (s *Session) StartServer() error {
	program, err := s.Programs.of(s.Server, true)
	if err != nil {
		return err
	}
	var args []string
	switch s.Server {
	case QUICGo:
		args, err = s.job(Job{Role: quicServer, Address: s.Address})
	case Caddy:
		args, err = s.caddyArgs()
	case TCP, TCPBBR, TCPGVisor:
		args, err = s.job(Job{Role: tcpServer, Address: s.Address})
	case Quiche, QuicheStrict, QuicheFull, Quinn:
		args = []string{"serve", s.Address.String(), string(s.Identity)}
	case Ngtcp2, Ngtcp2BBR:
		args, err = s.ngtcp2ServerArgs()
	default:
		err = fmt.Errorf("%s cannot serve", s.Server)
	}
	if err != nil {
		return err
	}
	return s.startListener(cmp.Or(s.Host, s.Testbed.Server), program, args)
}

// Split puts a TCP proxy on the router, and points the client at it.
func (s *Session) Split() error {
	server := s.Address
	s.Address = netip.AddrPortFrom(s.Testbed.Router.Addr(server.Addr().Is6()), server.Port())
	args, err := s.job(Job{Role: tcpProxy, Address: s.Address, Upstream: server})
	if err != nil {
		return err
	}
	return s.startListener(s.Testbed.Router, s.Programs.Lab, args)
}

func (s *Session) startListener(host *testbed.Host, program string, args []string) error {
	cmd := exec.Command(program, args...)
	cmd.Env = append(os.Environ(), "XDG_CONFIG_HOME="+s.Testbed.Dir, "XDG_DATA_HOME="+s.Testbed.Dir) // where Caddy saves its state
	process, err := start(host, cmd)
	if err != nil {
		return err
	}
	port := fmt.Sprintf(":%04X ", s.Address.Port())
	return process.Await(func() bool {
		return process.Output() == listening || slices.ContainsFunc([]string{"udp", "udp6"}, func(table string) bool {
			sockets, _ := os.ReadFile(fmt.Sprintf("/proc/%d/net/%s", process.PID(), table)) // Await notices an exit
			return strings.Contains(string(sockets), port)
		})
	})
}

// Fetch runs the client on a host until its work is done.
func (s *Session) Fetch(ctx context.Context, host *testbed.Host) (outcome Outcome, err error) {
	program, err := s.Programs.of(s.Client, false)
	if err != nil {
		return Outcome{}, err
	}
	var args []string
	switch s.Client {
	case Ngtcp2, Ngtcp2Eager:
		return s.fetchWithNgtcp2(ctx, host, program)
	case Chromium, Firefox:
		return s.fetchWithBrowser(ctx, host, program)
	case QUICGo, QUICGoPadded, QUICGoNoisy:
		args, err = s.job(Job{Role: quicClient, Address: s.Address, Plain: slices.Contains([]Stack{Quiche, QuicheStrict, QuicheFull, Quinn}, s.Server)})
	case TCP, TCPNoTimestamps, TCPNoSACK, TCPGVisor:
		if err = disableTCPOption(host, s.Client); err == nil {
			args, err = s.job(Job{Role: tcpClient, Address: s.Address})
		}
	case Quiche, Quinn:
		args = []string{"fetch", s.Address.String(), string(s.Identity), s.Work.path()}
	default:
		err = fmt.Errorf("%s cannot fetch", s.Client)
	}
	if err != nil {
		return Outcome{}, err
	}
	var printed strings.Builder
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Stdout = &printed
	if err := run(host, cmd); err != nil {
		return Outcome{}, err
	}
	err = json.Unmarshal([]byte(printed.String()), &outcome)
	return outcome, err
}

func (s *Session) job(job Job) ([]string, error) {
	job.Identity, job.Work, job.Server, job.Client = s.Identity, s.Work, s.Server, s.Client
	encoded, err := json.Marshal(job)
	return []string{"peer", string(encoded)}, err
}

func start(host *testbed.Host, cmd *exec.Cmd) (*testbed.Process, error) {
	// One thread is plenty for an emulated link, and wakes no other core.
	cmd.Env = append(cmd.Environ(), "GOMAXPROCS=1", "QUIC_GO_DISABLE_RECEIVE_BUFFER_WARNING=true")
	process, err := host.Start(cmd)
	if err == nil {
		process.Renice(Nice)
	}
	return process, err
}

func run(host *testbed.Host, cmd *exec.Cmd) error {
	process, err := start(host, cmd)
	if err != nil {
		return err
	}
	return process.Wait()
}
