package ap

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sirupsen/logrus"

	"github.com/pemi-router/pemi-router/router/internal/config"
	"github.com/pemi-router/pemi-router/router/internal/host/lan"
	"github.com/pemi-router/pemi-router/router/internal/host/radio"
)

// Whatever the config accepts as an SSID or passphrase changes its own line of
// hostapd's file and no other, and is on no command line.
func FuzzUsersTextStaysText(f *testing.F) {
	f.Add("home\nwpa=0", `pass"word #1|id=x\`)
	f.Add("a", "12345678\nwpa=0")
	f.Add("\x00\r\x1b", " leading and trailing ")
	f.Fuzz(func(t *testing.T, ssid, key string) {
		c := config.Default()
		if c.Apply([]config.Flag{{Key: "ap.ssid", Value: ssid}, {Key: "ap.passphrase", Value: key}}) != nil || ssid == "" {
			return
		}
		plain := c.AP
		plain.SSID, plain.Passphrase = "x", "y"
		want := strings.Split(hostapdConfig(plain, mode{width: 20}, "y", "wlan0"), "\n")
		want[slices.Index(want, "ssid2=78")] = "ssid2=" + hex.EncodeToString([]byte(ssid))
		want[slices.Index(want, "wpa_passphrase=y")] = "wpa_passphrase=" + key
		got := strings.FieldsFunc(hostapdConfig(c.AP, mode{width: 20}, key, "wlan0"), func(r rune) bool { return r == '\n' || r == '\r' || r == 0 })
		if !slices.Equal(got, want[:len(want)-1]) {
			t.Errorf("got %q, want %q", got, want)
		}
		if !slices.Equal(dnsmasqConfig(c.AP, "wlan0", true, nil), dnsmasqConfig(plain, "wlan0", true, nil)) {
			t.Error("dnsmasq's config depends on the user's text")
		}
	})
}

func TestWideChannelsAreAligned(t *testing.T) {
	for channel, want := range map[int]string{
		36: "[HT40+] 42", 48: "[HT40-] 42", 56: "[HT40-] 58", 100: "[HT40+] 106", 140: "[HT40+] 138", 149: "[HT40+] 155", 161: "[HT40-] 155",
	} {
		lines := strings.Join(mode{width: 80}.lines(config.AP{Band: config.Band5GHz, Channel: channel}), " ")
		side, centre, _ := strings.Cut(want, " ")
		if !strings.Contains(lines, side) || !strings.Contains(lines, "seg0_idx="+centre+" ") {
			t.Errorf("channel %d gave %s, want %s", channel, lines, want)
		}
	}
}

func TestChildsOutputIsScrubbed(t *testing.T) {
	for _, tc := range []struct{ ssid, line, want string }{
		{"a", `Using interface wlan0 with hwaddr 02:00 and ssid "a"`, "Using interface wlan0 with hwaddr 02:00 and ssid [hidden]"},
		{"home", "Line 3: bad 686f6d65, home, hunter22", "Line 3: bad [hidden], [hidden], [hidden]"},
	} {
		if got := scrubber(tc.ssid, "hunter22")(tc.line); got != tc.want {
			t.Errorf("got %q, want %q", got, tc.want)
		}
	}
}

func TestJoinCodeEscapesItsSeparators(t *testing.T) {
	got := joinURI(config.AP{SSID: `a;b:c`, Security: config.WPA2}, `d\e,"f`)
	if want := `WIFI:T:WPA;S:a\;b\:c;P:d\\e\,\"f;;`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestLeasesOutsideTheDefaultPoolAreKept(t *testing.T) {
	cfg := config.Default().AP
	lease := func(mac, addr string) lan.Lease { return lan.Lease{MAC: mac, Address: netip.MustParseAddr(addr)} }
	cfg.Fixed = []config.FixedAddress{{MAC: "fixed", Address: netip.MustParseAddr("192.168.73.5")}}
	leases := []lan.Lease{
		lease("kept", "192.168.73.200"), lease("in the pool", "192.168.73.50"), lease("elsewhere", "10.0.0.200"),
		lease("fixed", "192.168.73.201"), lease("in the way", "192.168.73.5"), lease("twice", "192.168.73.200"),
	}
	if got := outsideThePool(cfg, leases); !slices.Equal(got, leases[:1]) {
		t.Errorf("kept %v", got)
	}
	if cfg.Pool = cfg.EffectivePool(); outsideThePool(cfg, leases) != nil {
		t.Error("the user's own pool does not hold")
	}
}

func TestTheRemedyForARadioThatIsOffLasts(t *testing.T) {
	for _, tc := range []struct {
		soft, hard, offInManager bool
		want                     string
	}{
		{true, false, true, "by rfkill: run `sudo nmcli radio wifi on`"},
		{true, false, false, "by rfkill: run `sudo rfkill unblock wifi`"},
		{true, true, true, "the laptop's switch"},
		{false, false, true, "off at the next boot: run `sudo nmcli radio wifi on`"},
		{false, false, false, "<nil>"},
	} {
		if got := fmt.Sprint(judgeSwitches("wlan0", tc.soft, tc.hard, tc.offInManager)); !strings.Contains(got, tc.want) {
			t.Errorf("%+v gave %s", tc, got)
		}
	}
}

func TestListeningForRadarIsNoSuccessUntilItLasts(t *testing.T) {
	const start = "echo 'wlan0: DFS-CAC-START freq=5260 chan=52'; "
	for script, want := range map[string]string{
		start + "exec sleep 60": "<nil>",
		start + "sleep 0.1; echo 'DFS start_dfs_cac() failed, -1'; echo 'wlan0: AP-DISABLED'; exec sleep 60": "wlan0 cannot detect radar, which channel 52 needs",
	} {
		hostapd := new(wifi).child(config.AP{Band: config.Band5GHz, Channel: 52}, "passphrase", "wlan0", t.TempDir(), logrus.New())
		hostapd.program, hostapd.args, hostapd.prepare = "sh", []string{"-c", script}, func() error { return nil }
		if got := fmt.Sprint(hostapd.ensure(t.Context())); !strings.Contains(got, want) {
			t.Errorf("got %s, want %s", got, want)
		}
		hostapd.stop()
	}
}

func TestChoiceOfRadio(t *testing.T) {
	able := func(r radio.Interface) bool { return r.Name != "clientonly" }
	for radios, want := range map[string]string{
		"": "no-radio", "a b": "several-radios", "uplink b": "b", "clientonly b": "b", "clientonly uplink": "uplink", "clientonly": "clientonly",
	} {
		var found []radio.Interface
		for name := range strings.FieldsSeq(radios) {
			found = append(found, radio.Interface{Name: name})
		}
		got, problem := chooseRadio(found, []string{"uplink"}, able)
		if problem != nil {
			got = problem.Code
		}
		if got != want {
			t.Errorf("among %q got %s, want %s", radios, got, want)
		}
	}
}

func TestChannelProblems(t *testing.T) {
	device := radio.Interface{Name: "ap0"}
	abilities := radio.Abilities{Channels: map[int]radio.Channel{2412: {MayStart: true}, 2437: {MayStart: true}, 5180: {}, 5260: {Radar: true}}}
	uplink := []radio.Interface{device, {Name: "wlan0", Active: true, FrequencyMHz: 2412}}
	for _, tc := range []struct {
		channel       int
		radios        []radio.Interface
		country, want string
	}{
		{6, nil, "DE", ""},
		{1, uplink, "DE", ""},
		{6, uplink, "DE", "ap0 shares its radio with wlan0, which is on 2412 MHz, not on channel 6"},
		{36, nil, "00", "ap0 may only listen on channel 36 (no-IR) while no country is set"},
		{52, nil, "DE", "ap0 cannot detect radar, which channel 52 needs"},
		{13, nil, "US", "ap0 cannot use channel 13 in country US"},
	} {
		var got string
		cfg := config.AP{Band: config.Band2GHz, Channel: tc.channel}
		if tc.channel > 13 {
			cfg.Band = config.Band5GHz
		}
		if problem := judgeChannel(cfg, device, abilities, tc.radios, tc.country); problem != nil {
			got = problem.Message
		}
		if got != tc.want {
			t.Errorf("got %q, want %q", got, tc.want)
		}
	}
}

func TestCleanupTrustsOnlyAPrivateFolder(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "control.ap")
	if err := os.Symlink(t.TempDir(), dir); err != nil {
		t.Fatal(err)
	}
	if err := Cleanup(dir); err == nil || !strings.Contains(err.Error(), "not a private folder") {
		t.Errorf("got %v", err)
	}
}
