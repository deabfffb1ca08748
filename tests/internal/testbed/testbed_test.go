package testbed_test

import (
	"errors"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/tests/internal/emulator"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }

// exchange sends a datagram and its answer, and returns the source that the server saw.
func exchange(t *testing.T, client, server *testbed.Host, ipv6 bool) netip.Addr {
	t.Helper()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	listener, err := server.ListenUDP(netip.AddrPortFrom(server.Addr(ipv6), 0))
	check(err)
	defer listener.Close()
	conn, err := client.DialContext(t.Context(), "udp", listener.LocalAddr().String())
	check(err)
	defer conn.Close()
	deadline := time.Now().Add(10 * time.Second)
	check(errors.Join(conn.SetDeadline(deadline), listener.SetDeadline(deadline)))
	_, err = conn.Write([]byte("ping"))
	check(err)
	buffer := make([]byte, 16)
	n, source, err := listener.ReadFromUDPAddrPort(buffer)
	check(err)
	_, err = listener.WriteToUDPAddrPort(buffer[:n], source)
	check(err)
	_, err = conn.Read(buffer)
	check(err)
	return source.Addr()
}

func TestClientsReachTheServerThroughNAT(t *testing.T) {
	link := &emulator.Link{RTT: 2 * time.Millisecond, Rate: 10e6}
	for name, options := range map[string]testbed.Options{
		"veth":           {},
		"switch":         {Clients: 3},
		"emulated":       {Clients: 2, LAN: link, WAN: link},
		"mixed":          {LAN: link},
		"wireguard":      {Clients: 2, LAN: link, WireGuard: true},
		"bare wireguard": {WireGuard: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			bed := testbed.Start(t, options)
			for _, client := range bed.Clients {
				for ipv6, want := range map[bool]netip.Prefix{false: testbed.WAN4, true: testbed.WAN6} {
					if source := exchange(t, client, bed.Server, ipv6); source != want.Addr().Next() {
						t.Errorf("the server saw %s as %v, want the router's address", client.Name, source)
					}
				}
			}
		})
	}
}

func TestDownloadsCrossTheShaper(t *testing.T) {
	bed := testbed.Start(t, testbed.Options{})
	if err := bed.ShapeDownloads(10e6, 1e5); err != nil {
		t.Fatal(err)
	}
	exchange(t, bed.Client, bed.Server, false)
	ifb, err := bed.Router.Netlink.LinkByName(testbed.ShaperInterface)
	if err != nil {
		t.Fatal(err)
	}
	if ifb.Attrs().Statistics.RxPackets == 0 {
		t.Error("the answer went past the shaper")
	}
}

func TestCloseLeavesNothing(t *testing.T) {
	bed := testbed.Start(t, testbed.Options{})
	interfaces, err := bed.Router.Run(t.Context(), "cat", "/proc/net/dev")
	if err != nil || !strings.Contains(interfaces, testbed.WANInterface) {
		t.Fatalf("a command on the router saw %q, %v", interfaces, err)
	}
	sleeper, err := bed.Client.Start(exec.Command("sleep", "100"))
	if err != nil {
		t.Fatal(err)
	}
	if err := bed.Close(); err != nil {
		t.Fatal(err)
	}
	select {
	case <-sleeper.Done():
	default:
		t.Error("a process outlived the testbed")
	}
	if _, err := os.Stat(bed.Dir); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the scratch directory is still there: %v", err)
	}
}

func TestSkipNotesItsReason(t *testing.T) {
	skips := filepath.Join(t.TempDir(), "skips")
	if err := os.WriteFile(skips, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	t.Setenv("PEMI_SKIPS", skips)
	t.Setenv("CI", "")
	t.Run("on purpose", func(t *testing.T) { testbed.Skip(t, "no radio") })
	if noted, err := os.ReadFile(skips); string(noted) != "no radio\n" {
		t.Errorf("noted %q, %v", noted, err)
	}
}

func TestAPanicFailsTheTestbed(t *testing.T) {
	bed := testbed.Start(t, testbed.Options{})
	if _, err := bed.Router.Run(t.Context(), "sh", "-c", "echo 'a bug ended help for this flow' >&2"); err != nil {
		t.Fatal(err)
	}
	if err := bed.Close(); err == nil || !strings.Contains(err.Error(), "sh panicked") {
		t.Errorf("Close gave %v", err)
	}
}
