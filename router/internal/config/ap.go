package config

import (
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// The values of [AP.Band] and [AP.Security].
const (
	Band2GHz = "2.4"
	Band5GHz = "5"
	Band6GHz = "6"

	WPA2     = "wpa2"
	WPA3     = "wpa3"
	WPAMixed = "wpa2+wpa3"
)

// AP describes the network that the router itself provides: Wi-Fi if it has an
// SSID, else a wired one on Interface.
type AP struct {
	Interface      string
	SSID           string
	Passphrase     string
	PassphraseFile string
	Country        string
	Band           string
	Channel        int
	Width          string
	Security       string
	Address        netip.Prefix
	IPv6           bool
	DHCP

	fromFile string // what PassphraseFile held
	fileErr  error  // why it could not be read
}

func defaultAP() AP {
	return AP{
		Band:     Band2GHz,
		Width:    "20",
		Security: WPA2,
		Address:  netip.MustParsePrefix("192.168.73.1/24"),
		DHCP:     DHCP{LeaseTime: 12 * time.Hour},
		IPv6:     true,
	}
}

// Enabled reports whether the router provides the network.
func (a AP) Enabled() bool { return a.Wireless() || a.Interface != "" }

// Wireless reports whether that network is Wi-Fi.
func (a AP) Wireless() bool { return a.SSID != "" }

// Key returns the passphrase, wherever it was given. It fails if this user may
// not read the file that holds it.
func (a AP) Key() (string, error) { return a.Passphrase + a.fromFile, a.fileErr }

// EffectiveChannel is Channel, or the band's default.
func (a AP) EffectiveChannel() int {
	switch {
	case a.Channel != 0:
		return a.Channel
	case a.Band == Band5GHz:
		return 36
	case a.Band == Band6GHz:
		return 37 // one that clients scan unprompted
	}
	return 6
}

var (
	// Narrower than what the kernel allows, so that a name is one word to
	// hostapd, dnsmasq and the shell.
	interfaceName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.-]{0,14}$`)
	countryCode   = regexp.MustCompile(`^[A-Za-z]{2}$`)
	channels5GHz  = []int{
		36, 40, 44, 48, 52, 56, 60, 64, 100, 104, 108, 112, 116, 120, 124, 128, 132, 136, 140, 144, 149, 153, 157, 161, 165,
	}
)

const wantPassphrase = "8 to 63 characters on one line"

func validPassphrase(s string) bool {
	return len(s) >= 8 && len(s) <= 63 && !strings.ContainsFunc(s, unicode.IsControl)
}

func (a *AP) settings() []setting {
	address := typed(&a.Address, "a host's IPv4 address with a prefix length from /16 to /29", parseGateway,
		func(p netip.Prefix) string { return quote(p.String()) })
	settings := []setting{
		{key: "ap.ssid", privacy: private, value: words(&a.SSID, "1 to 32 bytes of text", func(s string) bool { return len(s) <= 32 }),
			help: "The name of the Wi-Fi network."},
		{key: "ap.passphrase", privacy: secret, value: words(&a.Passphrase, wantPassphrase, validPassphrase),
			help: "Keep a file that has one at mode 0600."},
		{key: "ap.passphrase_file", value: words(&a.PassphraseFile, "a path", validPath),
			help: "A file that holds it instead, relative to this one."},
		{key: "ap.country", value: words(&a.Country, `a two-letter country code, such as "DE"`, countryCode.MatchString),
			help: "Decides the legal channels and power. 5 and 6 GHz need it."},
		{key: "ap.band", value: choice(&a.Band, Band2GHz, Band5GHz, Band6GHz), help: "In GHz. 6 needs WPA3."},
		{key: "ap.channel", value: integer(&a.Channel, 0, 233), help: "0 means 6 at 2.4 GHz, 36 at 5 GHz and 37 at 6 GHz."},
		{key: "ap.width", value: choice(&a.Width, "20", "40", "80", "160"), help: "In MHz. More than 20 needs 5 or 6 GHz."},
		{key: "ap.security", value: choice(&a.Security, WPA2, WPA3, WPAMixed), help: "WPA2 works with every radio and client."},
		{key: "ap.interface", value: words(&a.Interface, "an interface's name", interfaceName.MatchString),
			help: "The radio, if there are several. Without an ssid: the wired interface to serve."},
		{key: "ap.address", value: address, help: "The router's address, and the subnet."},
		{key: "ap.ipv6", value: boolean(&a.IPv6), help: "Give clients IPv6, behind NAT, while the uplink has it."},
	}
	for i := range settings {
		settings[i].restart = true
	}
	return append(settings, a.DHCP.settings()...)
}

func parseGateway(raw any) (netip.Prefix, bool) {
	p, err := netip.ParsePrefix(fmt.Sprint(raw))
	addr := p.Addr()
	isHost := addr != p.Masked().Addr() && p.Contains(addr.Next())
	return p, err == nil && addr.Is4() && addr.IsGlobalUnicast() && p.Bits() >= 16 && p.Bits() <= 29 && isHost
}

// complete checks the keys against each other, and reads the passphrase's file,
// whose path may be relative to dir.
func (a *AP) complete(dir string) error {
	a.Country = strings.ToUpper(a.Country)
	if a.Enabled() {
		if err := a.checkDHCP(); err != nil {
			return err
		}
	}
	hasKey := a.Passphrase != "" || a.PassphraseFile != ""
	switch {
	case !a.Wireless() && hasKey:
		return errors.New("ap.ssid is missing: a passphrase needs a network's name")
	case !a.Wireless():
		return nil
	case !hasKey:
		return errors.New("ap.passphrase is missing: give it, or ap.passphrase_file")
	case a.Passphrase != "" && a.PassphraseFile != "":
		return errors.New("ap.passphrase and ap.passphrase_file are both given: keep one")
	}
	if err := a.checkChannel(); err != nil || a.PassphraseFile == "" {
		return err
	}
	return a.readPassphrase(dir)
}

func (a *AP) checkChannel() error {
	channel := a.EffectiveChannel()
	switch {
	case a.Band == Band2GHz && channel > 13:
		return fmt.Errorf(`ap.channel = %d: want 1 to 13, or band = "5"`, channel)
	case a.Band == Band2GHz && a.Width != "20":
		return fmt.Errorf(`ap.width = %q needs band = "5"`, a.Width)
	case a.Band == Band2GHz:
		return nil
	case a.Band == Band6GHz && channel%4 != 1:
		return fmt.Errorf("ap.channel = %d: at 6 GHz, want one of 1, 5, 9 and so on", channel)
	case a.Band == Band6GHz && a.Security != WPA3:
		return errors.New(`ap.band = "6" needs security = "wpa3"`)
	case a.Band == Band5GHz && !slices.Contains(channels5GHz, channel):
		return fmt.Errorf("ap.channel = %d: at 5 GHz, want one of %v", channel, channels5GHz)
	case a.Band == Band5GHz && channel == 165 && a.Width != "20":
		return errors.New(`ap.channel = 165 needs width = "20"`)
	case a.Country == "":
		return fmt.Errorf(`ap.country is missing: %s GHz needs a two-letter country code, such as "DE"`, a.Band)
	}
	return nil
}

func (a *AP) readPassphrase(dir string) error {
	path := a.PassphraseFile
	if !filepath.IsAbs(path) {
		path = filepath.Join(dir, path)
	}
	content, err := readText(path)
	if err != nil {
		a.fileErr = fmt.Errorf("ap.passphrase_file: %w", err)
		if errors.Is(err, fs.ErrPermission) {
			return nil // checking a config takes no privileges
		}
		return a.fileErr
	}
	a.fromFile = strings.TrimRight(content, "\r\n")
	if !validPassphrase(a.fromFile) || strings.ContainsRune(a.fromFile, utf8.RuneError) {
		return fmt.Errorf("ap.passphrase_file: %s must hold %s, in UTF-8", path, wantPassphrase)
	}
	return nil
}
