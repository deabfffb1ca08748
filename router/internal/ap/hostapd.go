package ap

import (
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/sirupsen/logrus"

	"github.com/pemi-router/pemi-router/router/internal/config"
	"github.com/pemi-router/pemi-router/router/internal/report"
)

const hostapdProgram = "hostapd"

func hostapdConfigPath(dir string) string { return filepath.Join(dir, "hostapd.conf") }

func hostapd(cfg config.AP, key, name, dir string, log logrus.FieldLogger) *child {
	path := hostapdConfigPath(dir)
	return &child{
		program: hostapdProgram,
		args:    []string{path},
		log:     log,
		prepare: func() error { return os.WriteFile(path, []byte(hostapdConfig(cfg, key, name)), 0o600) },
		// Listening for radar takes a minute or more, and start-up need not wait.
		ready:   []string{"AP-ENABLED", "DFS-CAC-START"},
		givenUp: []string{"AP-DISABLED"},
		scrub:   scrubber(cfg.SSID, key),
		explain: func(string) *report.Warning {
			if device, found := findRadio(name); found {
				return CheckChannel(cfg, device)
			}
			return nil
		},
	}
}

// hostapdConfig can take any SSID, since that is written in hex. hostapd reads a
// passphrase literally to the end of its line, and a valid one has no line break.
func hostapdConfig(cfg config.AP, key, name string) string {
	lines := []string{
		"interface=" + name,
		"driver=nl80211",
		"ssid2=" + hex.EncodeToString([]byte(cfg.SSID)),
		"utf8_ssid=1",
		fmt.Sprint("channel=", cfg.EffectiveChannel()),
		"ieee80211n=1",
		"wmm_enabled=1",
		"auth_algs=1",
		"wpa=2",
		"rsn_pairwise=CCMP",
		"wpa_passphrase=" + key,
	}
	switch cfg.Security {
	case config.WPA3:
		lines = append(lines, "wpa_key_mgmt=SAE", "ieee80211w=2", "sae_pwe=2")
	case config.WPAMixed:
		lines = append(lines, "wpa_key_mgmt=WPA-PSK SAE", "ieee80211w=1", "sae_require_mfp=1", "sae_pwe=2")
	default:
		lines = append(lines, "wpa_key_mgmt=WPA-PSK")
	}
	if cfg.Country != "" {
		lines = append(lines, "country_code="+cfg.Country, "ieee80211d=1")
	}
	return strings.Join(append(lines, bandLines(cfg)...), "\n") + "\n"
}

func bandLines(cfg config.AP) []string {
	if cfg.Band == config.Band2GHz {
		return []string{"hw_mode=g"}
	}
	lines := []string{"hw_mode=a", "ieee80211ac=1", "ieee80211h=1"}
	// Wide channels are aligned blocks of 20 MHz ones, whose numbers are 4 apart,
	// counted from channel 36 or 149.
	channel, first := cfg.EffectiveChannel(), 36
	if channel >= 149 {
		first = 149
	}
	position := (channel - first) / 4
	if cfg.Width != "20" {
		lines = append(lines, [...]string{"ht_capab=[HT40+]", "ht_capab=[HT40-]"}[position%2])
	}
	if cfg.Width == "80" {
		lines = append(lines, "vht_oper_chwidth=1", fmt.Sprint("vht_oper_centr_freq_seg0_idx=", first+position/4*16+6))
	}
	return lines
}

var quotedSSID = regexp.MustCompile(`(?i)ssid[ =]["'].*`)

// scrubber hides the network's name and passphrase, in the forms hostapd prints.
func scrubber(ssid, key string) func(string) string {
	const hidden = "[hidden]"
	pairs := []string{key, hidden}
	// A shorter name is found inside other words, and is never printed unquoted.
	if len(ssid) >= 4 {
		pairs = append(pairs, hex.EncodeToString([]byte(ssid)), hidden, ssid, hidden)
	}
	replacer := strings.NewReplacer(pairs...)
	return func(line string) string { return replacer.Replace(quotedSSID.ReplaceAllString(line, "ssid "+hidden)) }
}
