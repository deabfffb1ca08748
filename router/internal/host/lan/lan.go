// Package lan asks the kernel about the host's network: the interface that clients are
// on, the ways out, routes, sysctls, ports and leases.
package lan

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/router/internal/host/radio"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
	"github.com/pemi-router/pemi-router/router/internal/reporting/text"
)

// Detect returns the interface in AP mode: current if it still is, else the only
// one. With none or several, the problem lists the candidates.
func Detect(current string) (string, *report.Warning) {
	radios, _ := radio.Interfaces() // without an answer there is none to choose
	return choose(current, radios, describeAll)
}

func choose(current string, radios []radio.Interface, candidates func() []string) (string, *report.Warning) {
	var hotspots []string
	for _, r := range radios {
		if r.AP {
			hotspots = append(hotspots, r.Name)
		}
	}
	if slices.Contains(hotspots, current) {
		return current, nil
	}
	switch len(hotspots) {
	case 1:
		return hotspots[0], nil
	case 0:
		return "", &report.Warning{
			Code:    "no-hotspot",
			Message: "no interface is in AP mode (candidates: " + listOrNone(candidates()) + ")",
			Remedy:  "start your hotspot, name the LAN with --lan, or make a hotspot with `sudo pemi-router init`",
		}
	}
	return "", &report.Warning{
		Code:    "several-hotspots",
		Message: "several interfaces are in AP mode (candidates: " + strings.Join(hotspots, ", ") + ")",
		Remedy:  "name one or more with --lan, or with lan in the config file",
	}
}

// Missing returns a problem if there is no interface of that name.
func Missing(name string) *report.Warning {
	if i, err := net.InterfaceByName(name); err == nil && i.Flags&net.FlagLoopback == 0 {
		return nil
	}
	var names []string
	for _, i := range interfaces() {
		names = append(names, i.Name)
	}
	remedy := "choose from: " + listOrNone(names)
	if nearest, edits := text.Nearest(name, names); nearest != "" && edits <= 2 {
		remedy = fmt.Sprintf("did you mean %s? To wait for one that comes later, add --wait", nearest)
	}
	return &report.Warning{Code: "no-interface", Message: fmt.Sprintf("there is no LAN interface %q", name), Remedy: remedy}
}

// interfaces lists those that could be a LAN. A TUN with no address, such as ours, routes for nobody.
func interfaces() (fit []net.Interface) {
	links, _ := netlink.LinkList()
	for _, link := range links {
		if a := link.Attrs(); a.EncapType == "ether" && a.RawFlags&unix.IFF_NOARP == 0 ||
			a.Flags&net.FlagPointToPoint != 0 && slices.ContainsFunc(Addresses(a.Name), func(p netip.Prefix) bool { return p.Addr().IsGlobalUnicast() }) {
			fit = append(fit, net.Interface{Index: a.Index, Name: a.Name})
		}
	}
	return fit
}

// describeAll lists the interfaces that could be a LAN, each with its first address.
func describeAll() []string {
	var described []string
	for _, i := range interfaces() {
		if addrs, _ := i.Addrs(); len(addrs) > 0 {
			i.Name += " " + addrs[0].String()
		}
		described = append(described, i.Name)
	}
	return described
}

func listOrNone(names []string) string {
	if len(names) == 0 {
		return "none"
	}
	return strings.Join(names, ", ")
}
