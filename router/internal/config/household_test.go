package config

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
)

const household = `[ap]
interface = "eth1"
pool = "192.168.73.100 - 192.168.73.150"
dns = ["127.0.0.1#5335", "[::1]:5335", "192.0.2.1:53", "::1#5335"]
[ap.fixed]
printer = { mac = "02-00-5E-00-53-01", address = "192.168.73.5" }
[clients]
"02:00:5E:00:53:02" = { name = "Zoë's \"tablet\"" }
"192.168.73.20" = { name = "tv", profile = "observe" }
"192.168.73.21".name = "radio"
"192.168.73.0/24" = "paper"
Work-Laptop = "off"
`

func TestHouseholdSettingsAreReadAndWrittenBack(t *testing.T) {
	c := mustLoad(t, household)
	const want = `192.168.73.100-192.168.73.150 [127.0.0.1:5335 [::1]:5335 192.0.2.1] [{printer 02:00:5e:00:53:01 192.168.73.5}]`
	if got := fmt.Sprint(c.AP.EffectivePool(), c.AP.DNS, c.AP.Fixed); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	for _, want := range []ClientRule{{MAC: "02:00:5e:00:53:02", Name: `Zoë's "tablet"`}, {Called: "Work-Laptop", Profile: Off}} {
		if !slices.Contains(c.Clients, want) {
			t.Errorf("%+v lacks %+v", c.Clients, want)
		}
	}
	for _, written := range []string{c.File(), c.Effective()} {
		if again := mustLoad(t, written); !slices.Equal(again.Clients, c.Clients) || again.File() != c.File() {
			t.Errorf("this reads back differently:\n%s", written)
		}
	}
	if keys := mustLoad(t, "[ap]\ninterface = 'eth1'\nlease_time = '1h'").NeedRestart(c); len(keys) > 0 {
		t.Errorf("%v need a restart", keys)
	}
}

func TestADevicesRuleComesAfterItsAddressesAndBeforeItsSubnets(t *testing.T) {
	ofDevice := func(s string) ClientRule { return ClientRule{Prefix: netip.MustParsePrefix(s), Profile: Off} }
	var got []string
	for _, o := range mustLoad(t, household).DatapathOptions(ofDevice("192.168.73.20/32"), ofDevice("192.168.73.30/32")).Overrides {
		got = append(got, fmt.Sprint(o.Prefix, o.Exclude))
	}
	if want := []string{"192.168.73.20/32 false", "192.168.73.20/32 true", "192.168.73.30/32 true", "192.168.73.0/24 false"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestTheDefaultPoolLeavesRoom(t *testing.T) {
	for address, want := range map[string]string{
		"192.168.73.1/24": "192.168.73.8-192.168.73.191", "10.1.5.9/22": "10.1.4.32-10.1.6.255", "10.0.0.1/29": "10.0.0.1-10.0.0.5",
	} {
		if got := (AP{Address: netip.MustParsePrefix(address)}).EffectivePool().String(); got != want {
			t.Errorf("%s gave %s, want %s", address, got, want)
		}
	}
}

func TestHouseholdFaultsNameTheirCause(t *testing.T) {
	const wired, fixed = "[ap]\ninterface = 'eth1'\n", "[ap]\ninterface = 'eth1'\n[ap.fixed]\n"
	const entry = " = {mac = '02:00:00:00:00:01', address = '192.168.73.5'}\n"
	for _, tc := range [][2]string{
		{wired + "pool = '10.0.0.1-10.0.0.9'", "within 192.168.73.1-192.168.73.254"},
		{wired + "pool = '192.168.73.9-192.168.73.255'", "within 192.168.73.1-192.168.73.254"},
		{wired + "pool = '192.168.73.9-192.168.73.8'", "want a range such as"},
		{wired + "dns = ['192.0.2.1:0']", "want a list of IP addresses"},
		{wired + "dns_direct = true", "needs an IPv4 address"},
		{wired + "dns_direct = true\ndns = '127.0.0.1'", "give 192.168.73.1"},
		{wired + "dns_direct = true\ndns = '192.0.2.1:5335'", "port 53 alone"},
		{wired + "[ap.fixd]\na" + entry, "did you mean [ap.fixed]?"},
		{fixed + "pool = ''", `did you mean "pool" under [ap]?`},
		{fixed + "a = '192.168.73.5'", "line 4: ap.fixed.a: want a table such as"},
		{fixed + "a = {address = '192.168.73.5'}", "want a table such as"},
		{fixed + "'a,set:x'" + entry, "want a host name"},
		{fixed + "ignore" + entry, "choose another name"},
		{fixed + "a" + entry + "b" + entry, "line 5: 02:00:00:00:00:01 is given twice"},
		{fixed + "a" + strings.Replace(entry, "73.5", "73.1", 1), "other than the router's"},
		{fixed + "a" + strings.Replace(entry, "73.5", "74.5", 1), "want one within"},
		{"[clients]\n'192.168.73.300' = 'off'", "want an address"},
		{"[clients]\n'192.168.73.2o' = 'off'", "want an address"},
		{"[clients]\n'02:00:00:00:01' = 'off'", "a MAC address"},
		{"[clients]\n'fd00:::1' = 'off'", "want an address"},
		{"[clients]\nprofile = 'observe'", "at the top, before any section"},
		{"[clients]\ntv = 'off'\nTV = 'auto'", "given twice"},
		{"[clients]\ntv = {label = 'a'}", "or a table such as"},
		{"[clients]\ntv = {name = 'a', profile = 'no'}", "or a table such as"},
		{"[clients]\n'10.0.0.0/8' = {name = 'a'}", "a name is for one device"},
	} {
		if _, err := load(t, tc[0]); err == nil || !strings.Contains(err.Error(), tc[1]) {
			t.Errorf("%q gave %v, want %s", tc[0], err, tc[1])
		}
	}
}
