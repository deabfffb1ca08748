package doctor

import (
	"fmt"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/router/internal/host/firewall"
	"github.com/pemi-router/pemi-router/router/internal/host/lan"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

const directionsCheck = "directions"

// checkDirections names what could take the other direction past the router. Each of these
// is harmless on most hosts, so none is looked for until the router has noticed that.
func (e *exam) checkDirections(networks []network) {
	if e.running == nil || !slices.ContainsFunc(e.running.Warnings, func(w report.Warning) bool { return w.Code == string(report.OneWay) }) {
		return
	}
	suspect := func(cause, remedy string) {
		e.add(directionsCheck, Warn, "one direction may pass the router by, because "+cause, remedy)
	}
	for _, n := range networks {
		otherWays(n, suspect)
		for _, name := range slices.Compact(append([]string{n.name, n.device}, lan.Uplinks(e.Config.AP.Address)...)) {
			if device, err := netlink.LinkByName(name); err == nil {
				earlierHooks(device, name == n.name || name == n.device, suspect)
			}
		}
	}
	if rules, err := firewall.Read(); err == nil {
		for _, table := range rules.Flowtables() {
			suspect("table "+table+" offloads flows", "take the LAN out of its flowtable")
		}
	}
}

// otherWays finds a second way to the clients, or a second way out for them.
func otherWays(n network, suspect func(cause, remedy string)) {
	for _, s := range n.subnets {
		for _, route := range lan.Routes(familyOf(s.own).number) {
			dst, out := lan.Prefix(route.Dst), lan.NameOf(route.LinkIndex)
			if route.Type == unix.RTN_UNICAST && out != n.device && dst.Bits() >= s.clients.Bits() && s.clients.Contains(dst.Addr()) {
				suspect(fmt.Sprintf("a route to %s leads out of %s, not %s", dst, out, n.device),
					fmt.Sprintf("sudo ip route del %s dev %s table %d  # those addresses are then reached through %s alone", dst, out, route.Table, n.device))
			}
		}
	}
	neighbours, _ := netlink.NeighList(0, netlink.FAMILY_V6)
	if i := slices.IndexFunc(neighbours, func(other netlink.Neigh) bool {
		return other.Flags&netlink.NTF_ROUTER != 0 && lan.NameOf(other.LinkIndex) == n.device
	}); i >= 0 {
		suspect(fmt.Sprintf("%s on %s is a router too", neighbours[i].HardwareAddr, n.device), "make this host the clients' only gateway")
	}
}

// earlierHooks finds what gets a packet before steering does, and could send it straight to a driver.
func earlierHooks(device netlink.Link, isLAN bool, suspect func(cause, remedy string)) {
	attrs := device.Attrs()
	if attrs.Xdp != nil && attrs.Xdp.Attached {
		suspect("an XDP program runs on "+attrs.Name, "stop the service that loaded it, or run `sudo ip link set "+attrs.Name+" xdp off`")
	}
	if !isLAN {
		return
	}
	for _, hook := range []struct {
		name   string
		tcx    ebpf.AttachType
		parent uint32
	}{{"ingress", ebpf.AttachTCXIngress, netlink.HANDLE_MIN_INGRESS}, {"egress", ebpf.AttachTCXEgress, netlink.HANDLE_MIN_EGRESS}} {
		where := fmt.Sprintf("the %s of %s", hook.name, attrs.Name)
		if found, err := link.QueryPrograms(link.QueryOptions{Target: attrs.Index, Attach: hook.tcx}); err == nil && len(found.Programs) > 0 {
			if len(found.Programs) > 1 {
				suspect("another BPF program runs on "+where, "restart the router, which then comes first")
			}
			continue
		}
		filters, _ := netlink.FilterList(device, hook.parent)
		ours := func(f netlink.Filter) bool { bpf, ok := f.(*netlink.BpfFilter); return ok && bpf.Name == "pemi-router" }
		if slices.IndexFunc(filters, ours) > 0 {
			suspect("a tc filter comes before ours on "+where, fmt.Sprintf("give it a priority above 9; `tc filter show dev %s %s` lists it", attrs.Name, hook.name))
		}
	}
}
