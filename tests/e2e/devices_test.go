package e2e

import (
	"fmt"
	"os"
	"slices"
	"testing"

	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

type listedDevice struct {
	ID, Name, Profile string
	Addresses         []string
	Excluded          bool
	Flows             int
	Totals            struct {
		TCP  struct{ Up int }   `json:"tcp_bytes"`
		QUIC struct{ Down int } `json:"quic_bytes"`
	}
}

func (n *network) device(host *testbed.Host) (found listedDevice, among int) {
	var answer struct{ Clients []listedDevice }
	n.ask("clients", &answer)
	for _, c := range answer.Clients {
		if c.ID == macOf(n.t, host).String() {
			found = c
		}
	}
	return found, len(answer.Clients)
}

func TestADeviceIsListedOnceWithAllItsTraffic(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{Clients: 2})
	idle := n.Clients[1]
	openFlow(t, idle, n.Router, false).exchange([]byte("before the router starts"))
	n.router = n.Up(t, testbed.RouterOptions{Config: fmt.Sprintf("[clients]\n'%v' = { name = 'phone' }\n", macOf(t, n.Client))})
	for _, ipv6 := range eachFamily {
		n.download(n.Client, ipv6, 500_000)
		_, err := n.connectTCP(n.Client, n.Server, n.Server.Addr(ipv6))
		noError(t, err)
	}
	n.eventually("the phone has both families' bytes of both protocols", func() bool {
		phone, _ := n.device(n.Client)
		return phone.Totals.TCP.Up >= 200_000 && phone.Totals.QUIC.Down >= 950_000
	})
	phone, among := n.device(n.Client)
	if phone.Name != "phone" || !slices.Contains(phone.Addresses, n.Client.IPv4.String()) || !slices.Contains(phone.Addresses, n.Client.IPv6.String()) {
		t.Errorf("the phone is %+v", phone)
	}
	if other, _ := n.device(idle); other.ID == "" || among != 2 {
		t.Errorf("%d devices are listed, and the idle one as %+v", among, other)
	}
}

func TestAnEntryForOneAddressLeavesTheWholeDeviceOut(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, testbed.Options{Clients: 2})
	n.up().expectService(n.Client)
	for _, entry := range []string{n.Client.IPv4.String(), macOf(t, n.Client).String()} {
		noError(t, os.WriteFile(n.router.ConfigFile, fmt.Appendf(nil, "%s[clients]\n'%s' = 'off'\n", alwaysSteer, entry), 0o600))
		_, err := n.router.Ask(t.Context(), "reload")
		noError(t, err)
		n.eventually("its IPv6 stays in the kernel", func() bool { return n.crossingsOf(func() { n.flow(true).exchange([]byte("left out")) }) == 0 })

		n.Client.IPv6 = n.Client.IPv6.Next().Next().Next()
		addAddresses(t, n.Client, testbed.HostInterface, n.Client.IPv6)
		n.download(n.Client, true, 100_000)
		if phone, _ := n.device(n.Client); !phone.Excluded || phone.Flows != 0 {
			t.Errorf("under an entry for %s, and with a new address, the device is %+v", entry, phone)
		}
		n.expectService(n.Clients[1])
	}
}
