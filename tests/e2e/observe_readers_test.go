package e2e

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/netstack/quic"
	"github.com/pemi-router/pemi-router/netstack/quic/quictest"
	"github.com/pemi-router/pemi-router/tests/internal/peers"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

const (
	rootUser, nobody = 0, 65534
	dashboardURL     = "http://127.0.0.1:7364"
)

// getAs reads a route of the socket, or a URL of the dashboard, as a user of the router's host.
func getAs(ctx context.Context, host *testbed.Host, socket string, uid int, target string, change ...func(*http.Request)) (*http.Response, error) {
	network, address := "tcp", strings.TrimPrefix(dashboardURL, "http://")
	if strings.HasPrefix(target, "/") {
		network, address, target = "unix", socket, "http://localhost"+target
	}
	dial := func(context.Context, string, string) (conn net.Conn, err error) {
		err = host.Do(func() error {
			// The raw call changes only this thread, to which Do has locked us.
			become := func(id int) { _, _, _ = unix.RawSyscall(unix.SYS_SETRESUID, ^uintptr(0), uintptr(id), ^uintptr(0)) }
			defer become(rootUser)
			become(uid)
			conn, err = net.Dial(network, address)
			return err
		})
		return conn, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, target, nil)
	if err != nil {
		return nil, err
	}
	for _, apply := range change {
		apply(request)
	}
	return (&http.Transport{DialContext: dial, DisableKeepAlives: true}).RoundTrip(request)
}

func (n *network) readAs(uid int, target string, change ...func(*http.Request)) (status int, text string) {
	n.t.Helper()
	noError(n.t, os.Chmod(n.Dir, 0o711)) // so that others find the socket
	response, err := getAs(n.t.Context(), n.Router, n.router.Socket, uid, target, change...)
	noError(n.t, err)
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	noError(n.t, err)
	return response.StatusCode, string(content)
}

func TestOnlyTheTrustedLearnWhomClientsTalkTo(t *testing.T) {
	t.Parallel()
	n := newEmulatedNetwork(t, "auto", withLoss)
	wait := n.fetchInBackground(n.Client, false, peers.Work{Download: 3_000_000})
	defer wait()
	var flows struct{ Flows []struct{ ID int } }
	var state struct{ Run string }
	n.eventually("the download is listed", func() bool { n.ask("flows", &flows); return len(flows.Flows) > 0 })
	remote, page := n.Server.IPv4.String(), dashboardURL+"/page/state"
	_, text := n.readAs(nobody, page)
	noError(t, json.Unmarshal([]byte(text), &state))

	for target, want := range map[string]int{
		"/v1/status": 200, "/v1/clients": 200, "/v1/flows": 200, "/v1/trace": 403, "/v1/assess?duration=1s": 403,
		"/v1/history?span=hour": 200, dashboardURL + "/page/history/live": 200,
		page: 200, dashboardURL + "/metrics": 200, dashboardURL + "/healthz": 200,
		fmt.Sprint(dashboardURL, "/page/timeline/", state.Run, "/", flows.Flows[0].ID): 200,
	} {
		if status, text := n.readAs(nobody, target); status != want || strings.Contains(text, remote) {
			t.Errorf("nobody reads %s, with status %d: %.2000s", target, status, text)
		}
	}
	for _, target := range []string{"/v1/flows", page} {
		if _, text := n.readAs(rootUser, target); !strings.Contains(text, remote) {
			t.Errorf("root reads %s: %s", target, text)
		}
	}
	if _, text := n.readAs(rootUser, page, func(r *http.Request) { r.Header.Set("X-Forwarded-For", "192.0.2.1") }); strings.Contains(text, remote) {
		t.Error("a proxy that runs as root passes the addresses on")
	}
	const token = "a-token-for-this-test"
	n.reloadWith("[dashboard]\ntoken = '" + token + "'")
	if _, text := n.readAs(nobody, page, func(r *http.Request) { r.SetBasicAuth("", token) }); !strings.Contains(text, remote) {
		t.Errorf("the token's holder reads %s", text)
	}
}

// fillFlowTable opens QUIC flows from one client, which the router's limits must allow.
func fillFlowTable(t testing.TB, bed *testbed.Testbed, flows int) {
	const ports = 100
	var servers []udpSocket
	for range ports {
		servers = append(servers, openUDP(t, bed.Server, bed.Server.IPv4, 0))
	}
	for i := range flows / ports {
		socket := openUDP(t, bed.Client, bed.Client.IPv4, 0)
		for j, server := range servers {
			near, far := quictest.Connection(uint64(i*ports + j))
			initial, handshake := near.Long(quic.Initial, 1200), far.Long(quic.Handshake, 1200)
			socket.send(server.addr, initial)
			server.send(server.expect(initial).from, handshake)
			socket.expect(handshake)
		}
	}
}

// BenchmarkReaders has 32 connections of one user read 12,000 flows, some of them slowly.
// It gives the router's peak memory, and forwarding's p99 delay without and with them.
func BenchmarkReaders(b *testing.B) {
	bed := testbed.Start(b, testbed.Options{})
	router := bed.Up(b, testbed.RouterOptions{Config: alwaysSteer + "[limits]\nflows_per_client = 12288\n"})
	noError(b, os.Chmod(bed.Dir, 0o711))
	fillFlowTable(b, bed, 12_000)
	flow := openFlow(b, bed.Client, bed.Server, false)
	delay := func() float64 {
		var delays []time.Duration
		for end := time.Now().Add(7 * time.Second); time.Now().Before(end); time.Sleep(time.Millisecond) {
			began := time.Now()
			flow.exchange([]byte("ping"))
			delays = append(delays, time.Since(began))
		}
		slices.Sort(delays)
		return delays[len(delays)*99/100].Seconds() * 1000
	}
	b.ReportMetric(delay(), "p99-ms-alone")
	ctx, stop := context.WithCancel(b.Context())
	var readers sync.WaitGroup
	var answers atomic.Int64
	for i := range 32 {
		readers.Go(func() {
			for ctx.Err() == nil {
				if response, err := getAs(ctx, bed.Router, router.Socket, nobody, "/v1/flows"); err == nil {
					time.Sleep(time.Duration(i) * 50 * time.Millisecond)
					if size, _ := io.Copy(io.Discard, response.Body); size > 12_000*100 {
						answers.Add(1)
					}
					response.Body.Close()
				}
			}
		})
	}
	b.ReportMetric(delay(), "p99-ms-read")
	stop()
	readers.Wait()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", router.PID()))
	noError(b, err)
	peak, _ := strconv.ParseFloat(string(regexp.MustCompile(`VmHWM:\s+(\d+)`).FindSubmatch(status)[1]), 64)
	b.ReportMetric(peak*1024/1e6, "peak-MB")
	b.ReportMetric(float64(answers.Load()), "answers")
}

// stalledPipe returns a pipe that is full, and that nobody reads.
func stalledPipe(t *testing.T) *os.File {
	reader, writer, err := os.Pipe()
	noError(t, err)
	t.Cleanup(func() { reader.Close(); writer.Close() })
	size, err := unix.FcntlInt(writer.Fd(), unix.F_GETPIPE_SZ, 0)
	noError(t, err)
	_, err = writer.Write(make([]byte, size))
	noError(t, err)
	return writer
}

func TestNothingWaitsForTheLog(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{})
	binary, err := testbed.RouterBinary()
	noError(t, err)
	socket := filepath.Join(n.Dir, "control.sock")
	start := func(args ...string) *testbed.Process {
		cmd := exec.Command(binary, append(args, "--socket", socket, "--config", os.DevNull)...)
		cmd.Stderr = stalledPipe(t)
		process, err := n.Router.Start(cmd)
		noError(t, err)
		return process
	}
	ask := func(command string) bool {
		_, err := n.Router.Run(t.Context(), binary, command, "--socket", socket)
		return err == nil
	}
	ends := func(p *testbed.Process, want int) {
		t.Helper()
		select {
		case <-p.Done():
		case <-time.After(arrivalPatience):
			t.Fatal("the process waits for its log")
		}
		if exit, failed := errors.AsType[*exec.ExitError](p.Wait()); failed != (want != 0) || failed && exit.ExitCode() != want {
			t.Errorf("got %v, want exit status %d", exit, want)
		}
	}

	router := start("up", "--lan", lanName)
	n.eventually("the router answers", func() bool { return ask("status") })
	if !ask("reload") || !ask("status") {
		t.Error("no answer after a reload")
	}
	if status, text := askDashboard(t, n.Router, dashboardURL+"/healthz", nil); status != http.StatusOK {
		t.Errorf("/healthz says %s", text)
	}
	refused := start("up", "--lan", lanName)
	ends(refused, 1)
	if !ask("down") {
		t.Error("down failed")
	}
	ends(router, 0)

	assess := start("assess", "--lan", lanName)
	n.eventually("assess has attached", func() bool { return ask("status") })
	noError(t, assess.Signal(syscall.SIGTERM))
	ends(assess, 0)
}

func TestCommandsNameWhatMakesThemPointless(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{})
	noError(t, testbed.Veth(n.Router, "spare0", n.Client, "spare0"))
	binary, err := testbed.RouterBinary()
	noError(t, err)
	refused := func(how string) {
		t.Helper()
		out, err := n.Router.Run(t.Context(), binary, "assess", "--lan", "spare0", "-d", "1s", "-c", os.DevNull, "--socket", filepath.Join(n.Dir, "control.sock"))
		if exit, _ := errors.AsType[*exec.ExitError](err); exit == nil || exit.ExitCode() != 1 || !strings.Contains(err.Error(), "pemi-router: spare0 ") {
			t.Errorf("assess %s gave %q, %v", how, out, err)
		}
	}
	refused("alone")
	n.router = n.Up(t, testbed.RouterOptions{LAN: []string{lanName, "spare0"}, Profile: "observe"})
	refused("through the router")

	for config, overridden := range map[string]bool{`profile = "auto"`: true, `profile = "observe"`: false, "": false} {
		if answer := n.reloadWith(config); strings.Contains(answer, "profile does not apply, because the router was started with --profile") != overridden {
			t.Errorf("reloading %q gave %q", config, answer)
		}
	}
}
