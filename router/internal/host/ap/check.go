package ap

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"

	"github.com/pemi-router/pemi-router/router/internal/config"
	"github.com/pemi-router/pemi-router/router/internal/host/lan"
	"github.com/pemi-router/pemi-router/router/internal/host/radio"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// Check chooses the interface and lists what would keep the access point from
// starting on it. It changes nothing. The name is empty if there is no choice.
func Check(cfg config.AP) (name string, problems []*report.Warning) {
	name, problem := chooseInterface(cfg)
	problems = append(problems, problem)
	if name != "" {
		problems = append(problems, cmp.Or(checkWayOut(name, cfg), checkLink(name, cfg)))
		if cfg.Wireless() {
			problems = append(problems, checkRadio(name, cfg)...)
		}
		problems = append(problems, checkPorts(name, cfg))
	}
	if cfg.Wireless() {
		problems = append(problems, checkProgram(hostapdProgram, "hostapd"))
	}
	problems = append(problems, checkProgram(dnsmasqProgram, "dnsmasq-base"))
	return name, slices.DeleteFunc(problems, func(p *report.Warning) bool { return p == nil })
}

func chooseInterface(cfg config.AP) (string, *report.Warning) {
	if cfg.Interface != "" {
		if problem := lan.Missing(cfg.Interface); problem != nil {
			return "", problem
		}
		return cfg.Interface, nil
	}
	radios, _ := radio.Interfaces()
	return chooseRadio(radios, lan.Uplinks(cfg.Address), canBeAP)
}

// chooseRadio prefers a radio that can be an access point, then one that is not
// an uplink. A lone unfit one is chosen too, so that the checks can say what ails it.
func chooseRadio(radios []radio.Interface, uplinks []string, able func(radio.Interface) bool) (string, *report.Warning) {
	isUplink := func(r radio.Interface) bool { return slices.Contains(uplinks, r.Name) }
	for _, unfit := range []func(radio.Interface) bool{func(r radio.Interface) bool { return !able(r) }, isUplink} {
		if fit := slices.DeleteFunc(slices.Clone(radios), unfit); len(fit) > 0 {
			radios = fit
		}
	}
	var names []string
	for _, r := range radios {
		names = append(names, r.Name)
	}
	switch len(names) {
	case 1:
		return names[0], nil
	case 0:
		return "", &report.Warning{
			Code: "no-radio", Message: "this host has no Wi-Fi interface",
			Remedy: "plug in an adapter and look for missing firmware in `dmesg`, or serve a wired LAN with only ap.interface",
		}
	}
	return "", &report.Warning{
		Code: "several-radios", Message: "several radios could be the access point (candidates: " + strings.Join(names, ", ") + ")",
		Remedy: "name one as interface under [ap], or with `init --interface`",
	}
}

// checkWayOut keeps DHCP off any network that the host is a guest on. A radio leaves
// that network to become an access point, so it only must not be the last way out.
func checkWayOut(name string, cfg config.AP) *report.Warning {
	uplinks := lan.Uplinks(cfg.Address)
	problem := &report.Warning{Code: "lan-is-uplink", Remedy: "connect the uplink by cable, or add a second adapter"}
	switch others := slices.DeleteFunc(without(uplinks, name), lan.IsTunnel); {
	case !lan.SharesUplink(name, uplinks):
		return nil
	case !slices.Contains(uplinks, name):
		problem.Message = name + " is on the same wire as an uplink, and serving clients on it would upset that network's own DHCP"
		problem.Remedy = "name another interface"
	case len(others) == 0:
		problem.Message = name + " is this host's only uplink, and serving clients on it would cut that off"
	case cfg.Wireless():
		return nil
	default:
		problem.Message = name + " is an uplink of this host, and serving clients on it would upset that network's own DHCP"
		problem.Remedy = "name another interface, or take its gateway and its DHCP client away"
	}
	return problem
}

func checkLink(name string, cfg config.AP) *report.Warning {
	link, err := netlink.LinkByName(name)
	if err == nil && link.Attrs().Flags&net.FlagBroadcast == 0 {
		return &report.Warning{
			Code: "lan-is-tunnel", Message: name + " is a tunnel, on which there is no DHCP",
			Remedy: "take it out of [ap], and attach to it with --lan",
		}
	}
	if err == nil && link.Attrs().MasterIndex != 0 {
		return &report.Warning{
			Code: "lan-is-port", Message: name + " is a port of a bridge or bond, and cannot have an address of its own",
			Remedy: "take it out with `sudo ip link set " + name + " nomaster`, or remove [ap] and attach with --lan",
		}
	}
	return checkSubnet(name, cfg)
}

const subnetInUse = "subnet-in-use"

// checkSubnet finds another interface in our subnet, and offers one that is free.
func checkSubnet(name string, cfg config.AP) *report.Warning {
	own, _ := net.InterfaceByName(name)
	addrs, _ := netlink.AddrList(nil, netlink.FAMILY_V4)
	user := func(subnet netip.Prefix) int {
		return slices.IndexFunc(addrs, func(a netlink.Addr) bool {
			return own != nil && a.LinkIndex != own.Index && lan.Prefix(a.IPNet).Overlaps(subnet)
		})
	}
	i := user(cfg.Address)
	if i < 0 {
		return nil
	}
	free := []string{"10.73.0.1/24", "172.30.73.1/24", "192.168.173.1/24"}
	choice := slices.IndexFunc(free, func(s string) bool { return user(netip.MustParsePrefix(s)) < 0 })
	return &report.Warning{
		Code:    subnetInUse,
		Message: fmt.Sprintf("the subnet %s is in use on %s too, so packets for either network can go to the other", cfg.Address.Masked(), lan.NameOf(addrs[i].LinkIndex)),
		Remedy:  fmt.Sprintf("choose another under [ap], such as address = %q, and restart the router", free[max(choice, 0)]),
	}
}

func checkProgram(program, debianPackage string) *report.Warning {
	if _, found := findProgram(program); found {
		return nil
	}
	return &report.Warning{
		Code: "missing-program", Message: program + " is not installed",
		Remedy: fmt.Sprintf("run `sudo apt install %s` or `sudo dnf install %s`", debianPackage, program),
	}
}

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
