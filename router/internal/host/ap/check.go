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
