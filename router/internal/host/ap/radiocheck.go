package ap

import (
	"fmt"
	"slices"

	"github.com/pemi-router/pemi-router/router/internal/config"
	"github.com/pemi-router/pemi-router/router/internal/host/radio"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

func findRadio(name string) (radio.Interface, bool) {
	radios, _ := radio.Interfaces()
	if i := slices.IndexFunc(radios, func(r radio.Interface) bool { return r.Name == name }); i >= 0 {
		return radios[i], true
	}
	return radio.Interface{}, false
}

func canBeAP(device radio.Interface) bool {
	abilities, err := device.Abilities()
	return abilities.AP || err != nil // in doubt, let hostapd try
}

func checkRadio(name string, cfg config.AP) []*report.Warning {
	device, found := findRadio(name)
	switch {
	case !found:
		return []*report.Warning{{
			Code: "not-a-radio", Message: name + " is not a Wi-Fi interface",
			Remedy: "name a radio as ap.interface, or remove the ssid and passphrase to serve a wired LAN",
		}}
	case !canBeAP(device):
		return []*report.Warning{{
			Code: "no-ap-mode", Message: "the driver of " + name + " has no AP mode",
			Remedy: "use an adapter for which `iw list` shows AP under the supported interface modes",
		}}
	case device.AP && device.Active:
		return []*report.Warning{{
			Code: "radio-in-use", Message: name + " already runs a hotspot",
			Remedy: "stop that hotspot, or remove the [ap] section to attach to it",
		}}
	}
	if abilities, _ := device.Abilities(); abilities.AP && cfg.Security == config.WPA3 && !abilities.SAE && !abilities.SAEOffload {
		return []*report.Warning{{
			Code: "no-wpa3", Message: "the driver of " + name + " cannot offer WPA3", Remedy: `set security = "wpa2" under [ap], or use another adapter`,
		}}
	}
	return []*report.Warning{CheckRFKill(device)}
}

// CheckRFKill returns a problem if the radio is switched off.
func CheckRFKill(device radio.Interface) *report.Warning {
	soft, hard := device.Blocked()
	if !soft && !hard {
		return nil
	}
	return judgeSwitches(device.Name, soft, hard, wifiOffInManager(device.Name))
}

// CheckNextBoot returns a problem if the radio is on, but will not be after a reboot.
func CheckNextBoot(name string) *report.Warning {
	if soft, hard := (radio.Interface{Name: name}).Blocked(); soft || hard {
		return nil
	}
	return judgeSwitches(name, false, false, wifiOffInManager(name))
}

// judgeSwitches gives a remedy that lasts. systemd restores rfkill's state at boot, but NetworkManager
// then imposes its own, which is off on a fresh Raspberry Pi.
func judgeSwitches(name string, soft, hard, offInManager bool) *report.Warning {
	const throughManager = "run `sudo nmcli radio wifi on`"
	problem := &report.Warning{Code: "rfkill", Message: name + " is switched off by rfkill"}
	switch {
	case hard:
		problem.Remedy = "turn Wi-Fi on with the laptop's switch or key, or in its firmware settings"
	case soft && offInManager:
		problem.Remedy = throughManager + "; NetworkManager would undo `rfkill unblock` at the next boot"
	case soft:
		problem.Remedy = "run `sudo rfkill unblock wifi`"
	case offInManager:
		return &report.Warning{
			Code: "off-at-boot", Message: "Wi-Fi is off in NetworkManager, which will switch " + name + " off at the next boot", Remedy: throughManager,
		}
	default:
		return nil
	}
	return problem
}

// CheckChannel returns a problem if the radio may not use the channel under the
// rules now in force, which hostapd changes if the config names a country.
func CheckChannel(cfg config.AP, device radio.Interface) *report.Warning {
	abilities, err := device.Abilities()
	if err != nil {
		return nil //nolint:nilerr // nothing is known against the channel
	}
	radios, _ := radio.Interfaces()
	return judgeChannel(cfg, device, abilities, radios, radio.Country())
}

func judgeChannel(cfg config.AP, device radio.Interface, abilities radio.Abilities, radios []radio.Interface, country string) *report.Warning {
	channel := cfg.EffectiveChannel()
	mhz := bandOf(cfg).FrequencyMHz(channel)
	for _, other := range radios {
		if other.Phy == device.Phy && other.Name != device.Name && other.Active && other.FrequencyMHz != mhz {
			return &report.Warning{
				Code:    "radio-shared",
				Message: fmt.Sprintf("%s shares its radio with %s, which is on %d MHz, not on channel %d", device.Name, other.Name, other.FrequencyMHz, channel),
				Remedy:  "set ap.band and ap.channel to match, or add a second adapter",
			}
		}
	}
	rules, usable := abilities.Channels[mhz]
	if rules.MayStart {
		return nil
	}
	if rules.Radar {
		return cannotDetectRadar(device.Name, cfg)
	}
	problem := &report.Warning{
		Code: "bad-channel", Message: fmt.Sprintf("%s cannot use channel %d", device.Name, channel),
		Remedy: "choose an ap.channel that `iw list` shows without \"disabled\" or \"no IR\"",
	}
	if usable {
		problem.Message = fmt.Sprintf("%s may only listen on channel %d (no-IR)", device.Name, channel)
	}
	if country == radio.WorldDomain {
		problem.Message += " while no country is set"
		problem.Remedy = "set ap.country and install wireless-regdb, or " + problem.Remedy
	} else {
		problem.Message += " in country " + country
	}
	return problem
}

func cannotDetectRadar(name string, cfg config.AP) *report.Warning {
	return &report.Warning{
		Code: "bad-channel", Message: fmt.Sprintf("%s cannot detect radar, which channel %d needs", name, cfg.EffectiveChannel()),
		Remedy: `choose an ap.channel from 36 to 48, at a width of "80" or less`,
	}
}
