package devices

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/pemi-router/pemi-router/router/internal/config"
	"github.com/pemi-router/pemi-router/router/internal/host/lan"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

const settings = `
[ap.fixed]
printer = { mac = "02:00:00:00:00:03", address = "10.0.0.3" }
[clients]
"10.0.0.1" = "off"
"02:00:00:00:00:02" = { name = "Tablet" }
TABLET = "observe"
printer = "paper"
"10.9.0.2" = { name = "away", profile = "off" }
"10.0.0.0/8" = "observe"
`

func TestDevicesHaveAllTheirAddressesANameAndAProfile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a.toml")
	if err := os.WriteFile(path, []byte(settings), 0o600); err != nil {
		t.Fatal(err)
	}
	cfg, err := config.Load(path, nil)
	if err != nil {
		t.Fatal(err)
	}
	ip, mac := netip.MustParseAddr, func(n int) string { return fmt.Sprintf("02:00:00:00:00:%02d", n) }
	lease := func(n int, addr, name string) lan.Lease { return lan.Lease{MAC: mac(n), Address: ip(addr), Name: name} }
	v := view{
		subnets:  map[string][]netip.Prefix{"wlan0": {netip.MustParsePrefix("10.0.0.0/24")}},
		stations: []station{{report.Radio{Station: mac(1)}, "wlan0"}, {report.Radio{Station: mac(2)}, "wlan0"}, {report.Radio{Station: mac(6)}, "wlan0"}},
		neighbours: []neighbour{
			{mac(1), "wlan0", ip("fe80::1"), false}, {mac(1), "wlan0", ip("fd00::1"), false}, {mac(1), "wlan0", ip("10.0.0.1"), false},
			{mac(3), "eth1", ip("fd00::3"), false}, {mac(3), "eth1", ip("10.0.0.3"), true},
			{mac(4), "wlan0", ip("10.0.0.4"), false}, // has left
			{mac(5), "eth1", ip("10.0.0.5"), true},
		},
		leases: []lan.Lease{
			lease(1, "10.0.0.1", "phone"), lease(2, "10.0.0.2", "android"), lease(3, "10.0.0.3", "HP123"),
			lease(4, "10.0.0.5", "former-holder"), lease(6, "10.42.0.6", ""), lease(7, "10.8.0.7", "relayed"),
		},
	}
	list := v.devices(cfg, map[netip.Addr]string{ip("10.9.0.2"): "wg0", ip("fd00::1"): "wlan0", ip("10.8.0.7"): "eth1"})
	var got []string
	for _, d := range list {
		got = append(got, fmt.Sprintf("%s %s %v %q %q %v", d.ID(), d.LAN, d.Addresses, d.Name, d.Profile, d.Radio != nil))
	}
	want := []string{
		`02:00:00:00:00:01 wlan0 [10.0.0.1 fd00::1 fe80::1] "phone" "off" true`,
		`02:00:00:00:00:02 wlan0 [10.0.0.2] "Tablet" "observe" true`,
		`02:00:00:00:00:03 eth1 [10.0.0.3 fd00::3] "printer" "paper" false`,
		`02:00:00:00:00:05 eth1 [10.0.0.5] "" "" false`,
		`02:00:00:00:00:06 wlan0 [] "" "" true`,
		`10.8.0.7 eth1 [10.8.0.7] "relayed" "" false`,
		`10.9.0.2 wg0 [10.9.0.2] "away" "off" false`,
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q\nwant %q", got, want)
	}
	if rules := Rules(list[:1]); len(rules) != 2 || rules[1] != (config.ClientRule{Prefix: netip.MustParsePrefix("fd00::1/128"), Profile: config.Off}) {
		t.Errorf("the phone's rules are %+v", rules)
	}
}
