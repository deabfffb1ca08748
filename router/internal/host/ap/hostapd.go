package ap

import (
	"context"
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/pemi-router/pemi-router/router/internal/config"
	"github.com/pemi-router/pemi-router/router/internal/host/radio"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

const (
	hostapdProgram = "hostapd"
	// countryPatience is for the kernel to load the rules.
	countryPatience = 2 * time.Second
	// radarFailure is what hostapd prints just after DFS-CAC-START if the radio will not listen.
	radarFailure = "start_dfs_cac() failed"
)

func hostapdConfigPath(dir string) string { return filepath.Join(dir, "hostapd.conf") }

// wifi is the state of the radio's part of a network.
type wifi struct {
	hostapd *child
	// plain leaves out the radio's optional speeds, after hostapd has failed with them.
	plain bool
	// deaf keeps off radar channels, after the radio has failed to listen on one.
	deaf bool
	// beaconed says that the network has been on the air since hostapd started.
	beaconed bool
	givenUp  []*report.Warning
}

// ensure keeps the network on the air.
func (w *wifi) ensure(ctx context.Context, name string) (err error) {
	if w.fellSilent(name) {
		select {
		case <-w.hostapd.run.exited: // its own last words say more
		case <-time.After(time.Second):
			w.hostapd.log.Warn("the network is no longer on the air; starting hostapd again")
			w.hostapd.stop()
		}
	}
	if w.hostapd.running() {
		return nil
	}
	// The first failure may only mean that the radio was busy.
	w.deaf = false
	for _, w.plain = range []bool{false, false, true} {
		if err = w.hostapd.ensure(ctx); err == nil || ctx.Err() != nil {
			break
		}
		w.deaf = w.deaf || strings.Contains(err.Error(), radarFailure)
	}
	device, _ := findRadio(name)
	w.beaconed = device.Active
	return err
}

// fellSilent reports a network that has gone, as after a suspend, though hostapd may live.
func (w *wifi) fellSilent(name string) bool {
	device, found := findRadio(name)
	if !found || w.hostapd.run == nil {
		return false
	}
	before := w.beaconed
	w.beaconed = device.Active
	return before && !device.Active
}

// mode puts the country's rules in force, since they decide what the radio may do.
func (w *wifi) mode(cfg config.AP, name string) mode {
	if cfg.Country != "" && radio.Country() != cfg.Country && radio.SetCountry(cfg.Country) == nil {
		for deadline := time.Now().Add(countryPatience); radio.Country() != cfg.Country && time.Now().Before(deadline); {
			time.Sleep(countryPatience / 20)
		}
	}
	device, _ := findRadio(name)
	abilities, _ := device.Abilities()
	if w.deaf {
		abilities.LimitRadar(0)
	}
	var m mode
	if m, w.givenUp = chooseMode(cfg, name, abilities); w.plain {
		m.band = radio.Band{HE6GHz: m.band.HE6GHz}
		w.givenUp = append(w.givenUp, &report.Warning{
			Code: "plain-radio", Message: "hostapd did not start with all the speeds that " + name + " reports, so the network does without",
			Remedy: "upgrade hostapd; `up --log-level debug` shows what it refused",
		})
	}
	return m
}

func (w *wifi) child(cfg config.AP, key, name, dir string, log logrus.FieldLogger) *child {
	path := hostapdConfigPath(dir)
	return &child{
		program: hostapdProgram,
		args:    []string{path},
		log:     log,
		prepare: func() error {
			return os.WriteFile(path, []byte(hostapdConfig(cfg, w.mode(cfg, name), key, name)), 0o600)
		},
		// Listening for radar takes a minute or more, and start-up need not wait.
		trying:  []string{"DFS-CAC-START"},
		ready:   []string{"AP-ENABLED"},
		givenUp: []string{"AP-DISABLED"},
		scrub:   scrubber(cfg.SSID, key),
		explain: func(output string) *report.Warning {
			if strings.Contains(output, radarFailure) {
				return cannotDetectRadar(name, cfg)
			}
			if device, found := findRadio(name); found {
				return CheckChannel(cfg, device)
			}
			return nil
		},
	}
}

// hostapdConfig can take any SSID, since that is written in hex. hostapd reads a
// passphrase literally to the end of its line, and a valid one has no line break.
func hostapdConfig(cfg config.AP, m mode, key, name string) string {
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
	switch m.security {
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
	return strings.Join(append(lines, m.lines(cfg)...), "\n") + "\n"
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
