package config

import (
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/pemi-router/pemi-router/engine"
)

func write(t testing.TB, path, content string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func load(t testing.TB, content string, flags ...Flag) (*Config, error) {
	t.Helper()
	return Load(write(t, filepath.Join(t.TempDir(), "a.toml"), content), flags)
}

func mustLoad(t testing.TB, content string, flags ...Flag) *Config {
	t.Helper()
	c, err := load(t, content, flags...)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

const sample = `# Café router
lan = "wlan0"
profile = "paper"
[clients]
"10.0.0.0/8" = "observe"
"10.1.2.3" = "off"
[repair]
max_hold = "20 ms"
calls_and_games = "0.5 Mbit/s"
[limits]
buffer = "8 MiB"
[ap]
ssid = "home"
passphrase = "correct horse"
band = 5
country = "de"
`

func TestReadsValuesWithTheirUnits(t *testing.T) {
	c := mustLoad(t, sample)
	opts := c.DatapathOptions()
	e := opts.Engine
	if e.Profile != engine.Paper || e.MaxHold != 20*time.Millisecond || e.DuplicateRate != 500_000 || opts.Limits.BufferedBytes != 8<<20 {
		t.Errorf("read %+v", opts)
	}
	if c.AP.Country != "DE" || c.AP.EffectiveChannel() != 36 || !slices.Equal(opts.LANs, []string{"wlan0"}) {
		t.Errorf("read %+v on %v", c.AP, opts.LANs)
	}
	host, subnet := opts.Overrides[0], opts.Overrides[1]
	if host.Prefix != netip.MustParsePrefix("10.1.2.3/32") || !host.Exclude ||
		subnet.Exclude || !subnet.TCP || subnet.Engine.Profile != engine.Observe || subnet.Engine.MaxHold != e.MaxHold {
		t.Errorf("overrides are %+v", opts.Overrides)
	}
}

func TestFlagsWinOverTheFile(t *testing.T) {
	c := mustLoad(t, sample, Flag{"--profile", "profile", "observe"}, Flag{"--lan", "lan", []any{"a", "b", "a"}})
	if c.Datapath.Engine.Profile != engine.Observe || !slices.Equal(c.Datapath.LANs, []string{"a", "b"}) {
		t.Errorf("got %s", c.Effective())
	}
	_, err := load(t, "", Flag{"--profile", "profile", "fast"})
	if want := `--profile = "fast": want "observe", "paper" or "auto"`; err == nil || err.Error() != want {
		t.Errorf("got %v, want %s", err, want)
	}
}

func TestFilesAsEditorsSaveThem(t *testing.T) {
	encode := func(e encoding.Encoding) string {
		encoded, err := e.NewEncoder().String(strings.ReplaceAll(sample, "\n", "\r\n"))
		if err != nil {
			t.Fatal(err)
		}
		return encoded
	}
	want := mustLoad(t, sample).File()
	for name, content := range map[string]string{
		"CRLF":             encode(unicode.UTF8),
		"BOM":              encode(unicode.UTF8BOM),
		"UTF-16LE":         encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE":         encode(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"Latin-1":          encode(charmap.ISO8859_1),
		"no final newline": strings.TrimSpace(sample),
	} {
		if c, err := load(t, content); err != nil || c.File() != want {
			t.Errorf("%s reads differently: %v", name, err)
		}
	}
	for content, want := range map[string]string{
		strings.ReplaceAll(sample, "\n", "\r"):                         "line 1: a carriage return",
		encode(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)): "UTF-16 with no byte-order mark",
		encode(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)):          "UTF-32",
		encode(utf32.UTF32(utf32.BigEndian, utf32.UseBOM)):             "UTF-32",
		sample + "\x1a":             "line 17: a control character",
		sample + "\uFEFF[log]":      "line 17: a byte-order mark",
		"\uFEFFlan = 'a' # Caf\xe9": "not UTF-8",
	} {
		if _, err := load(t, content); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.30q gave %v, want %s", content, err, want)
		}
	}
}

func TestFaultsNameTheirCause(t *testing.T) {
	const wifi = "[ap]\nssid = 'a'\npassphrase = '12345678'\n"
	for content, want := range map[string]string{
		"\n[repair]\nmax_hlod = '1ms'":             `line 3: unknown key "repair.max_hlod": did you mean "max_hold"?`,
		"[log]\nprofile = 'paper'":                 `did you mean "profile" at the top, before any section?`,
		"[ap]\npassword = 'a'":                     `did you mean "passphrase"?`,
		"[ap]\nPSK = 'a'":                          `did you mean "passphrase"?`,
		"[ap]\npasword = 'a'":                      `did you mean "passphrase"?`,
		"[ap]\nencryption = 'a'":                   `did you mean "security"?`,
		"[ap]\nhidden = true":                      `unknown key "ap.hidden": want one of ssid, `,
		"ssid = 'a'":                               `did you mean "ssid" under [ap]?`,
		"\n\n[limit]\nflows = 1":                   "line 3: unknown section [limit]: did you mean [limits]?",
		"\nlimit.flows = 1":                        "line 2: unknown section [limit]",
		"[limits]\nflows = '20'":                   "is in quotes",
		"```toml\n```":                             "Markdown fence",
		"[[ap]]":                                   "ap is a section",
		"[engine]\nalpha = 0":                      "line 2: engine.alpha = 0: want a number from 1 to 100",
		"[engine]\nalpha = nan":                    "want a number from 1 to 100",
		"[limits]\nflows = 4294967297":             "want a whole number from 1 to 1000000",
		"[repair]\nmax_hold = 100":                 `repair.max_hold = 100 has no unit: want a duration from "0s" to "1s"`,
		"[repair]\nmax_hold = '100'":               "has no unit",
		"[repair]\nmax_hold = 100ms":               "line 2: repair.max_hold cannot be read",
		"[repair]\ncalls_and_games = true":         `want "off", or a rate`,
		"[repair]\ncalls_and_games = '1 mbit/s'":   `up to "100 Mbit/s"`,
		"profile = “paper”":                        "line 1: typographic quotes",
		"profile\u00a0= 'paper'":                   "no-break",
		"lan = 'a'\nlan = 'b'":                     "line 2: a key or section is given twice",
		"lan = ['wlan0\\nx']":                      "want a list of interface names",
		"[ap]\nssid = 'Caf\xe9'":                   "line 2: ap.ssid has characters that are not UTF-8",
		"[clients]\n10.0.0.1 = 'off'":              "want an address or subnet in quotes",
		"[clients]\n'::1'='off'\n'::1/128'='off'":  "given twice",
		"[clients]\n'10.0.0.1' = 'no'":             `want "off", "observe", "paper" or "auto"`,
		"[ap]\nssid = 'a'":                         "ap.passphrase is missing",
		"[ap]\npassphrase = '12345678'":            "ap.ssid is missing",
		"[ap]\naddress = '10.0.0.0/24'":            "want a host's IPv4 address",
		wifi + "band = '5'":                        "ap.country is missing",
		wifi + "channel = 36":                      `want 1 to 13, or band = "5"`,
		wifi + "band = '5'\nchannel = 38":          "at 5 GHz, want one of",
		wifi + "passphrase_file = 'x'":             "keep one",
		"[ap]\nssid = 'a'\npassphrase_file = 'no'": "no such file",
		strings.Repeat("#", maxFileSize+1):         "too large",
	} {
		if _, err := load(t, content); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60q gave %v, want %s", content, err, want)
		}
	}
}

func TestSecretsStayOutOfMessages(t *testing.T) {
	for _, line := range []string{
		`passphrase = hunter2hunter2`, `pasphrase = hunter2hunter2`, `pasphrase = "hunter2hunter2"`, `passphrase = "hunter2"`,
		`passphrase = "hunter2\nwpa=0 hunter2"`, `passphrase = "a"hunter2"`, `passphrase = ["hunter2"]`, `passphrase = “hunter2hunter2”`,
		`ssid = hunter2`, `ssid = "` + strings.Repeat("hunter2", 5) + `"`, `band = {passphrase = "hunter2"}`, `hunter2 hunter2`,
	} {
		if _, err := load(t, "[ap]\n"+line); err == nil || strings.Contains(err.Error(), "hunter") {
			t.Errorf("%s gave %v", line, err)
		}
	}
	if effective := mustLoad(t, sample).Effective(); strings.Contains(effective, "horse") || !strings.Contains(effective, `passphrase = "********"`) {
		t.Errorf("the passphrase is not masked:\n%s", effective)
	}
}

func TestPassphraseFile(t *testing.T) {
	dir := t.TempDir()
	path := write(t, filepath.Join(dir, "a.toml"), "[ap]\nssid = 'a'\npassphrase_file = 'key'")
	loadWith := func(content string) (*Config, error) {
		write(t, filepath.Join(dir, "key"), content)
		return Load(path, nil)
	}
	first, err := loadWith("\uFEFF with spaces \r\n")
	if err != nil {
		t.Fatal(err)
	}
	if key, _ := first.AP.Key(); key != " with spaces " {
		t.Errorf("the passphrase is %q", key)
	}
	if second, err := loadWith("another one"); err != nil || !slices.Equal(first.NeedRestart(second), []string{"ap.passphrase_file"}) {
		t.Errorf("a new passphrase needs no restart: %v", err)
	}
	if _, err := loadWith("first line\nsecond line"); err == nil {
		t.Error("two lines passed as a passphrase")
	}
}

func TestNeedRestartNamesOnlyWhatAReloadCannotDo(t *testing.T) {
	next := mustLoad(t, "profile = 'paper'\n[datapath]\ntun = 'other'\nbypass = false\n[ap]\ninterface = 'eth1'")
	if got, want := Default().NeedRestart(next), []string{"ap.interface", "datapath.tun"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestSaveKeepsAnEditedFile(t *testing.T) {
	path := write(t, filepath.Join(t.TempDir(), "a.toml"), Default().File())
	c := mustLoad(t, sample)
	if backup, err := c.Save(path); backup != "" || err != nil {
		t.Errorf("replacing the shipped file gave %q, %v", backup, err)
	}
	if info, err := os.Stat(path); err != nil || info.Mode() != 0o600 {
		t.Errorf("saved as %v, %v", info, err)
	}
	backup, err := Default().Save(path)
	if kept, _ := os.ReadFile(backup); err != nil || string(kept) != c.File() {
		t.Errorf("the edited file was not kept: %v", err)
	}
}

// Whatever is accepted can be written, and reads back the same.
func FuzzParse(f *testing.F) {
	f.Add([]byte(sample))
	f.Add([]byte(household))
	f.Add([]byte(`ap = {ssid = "a\"\\\n\u001b\U0001F600", passphrase = "#12345678"}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		first, second := Default(), Default()
		if err := first.parse("fuzz", string(data)); err != nil {
			return
		}
		if err := second.parse("written", first.File()); err != nil || second.File() != first.File() {
			t.Errorf("%v in:\n%s", err, first.File())
		}
	})
}

func TestStateDirIsTheFilesOrElseTheServices(t *testing.T) {
	for _, tc := range []struct{ file, service, want string }{
		{"", "", "/var/lib/pemi-router"}, {"", "/a:/b", "/a"}, {"state_dir = '/c'", "/a", "/c"},
	} {
		t.Setenv("STATE_DIRECTORY", tc.service)
		if got := mustLoad(t, tc.file).StateDir(); got != tc.want {
			t.Errorf("%+v gave %s", tc, got)
		}
	}
}

func TestACopyShareThatIsSetIsAHardBound(t *testing.T) {
	for content, follows := range map[string]bool{"": true, "repair.max_copy_share = 'auto'": true, "repair.max_copy_share = 0.1": false} {
		for _, c := range []*Config{mustLoad(t, content), mustLoad(t, mustLoad(t, content).File())} {
			if e := c.Datapath.Engine; e.FollowAir != follows || e.MaxCopyShare != 0.1 {
				t.Errorf("%q gave %v, %v", content, e.FollowAir, e.MaxCopyShare)
			}
		}
	}
}
