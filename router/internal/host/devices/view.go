package devices

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/pemi-router/pemi-router/router/internal/config"
	"github.com/pemi-router/pemi-router/router/internal/host/ap"
	"github.com/pemi-router/pemi-router/router/internal/host/lan"
	"github.com/pemi-router/pemi-router/router/internal/host/radio"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

const (
	// silentFor is how long a device on a wire counts as connected after its last sign of life.
	// While the neighbour table is small, the kernel keeps an entry for ever.
	silentFor = time.Hour
	// tick is the unit of a neighbour's ages (USER_HZ).
	tick = 10 * time.Millisecond
)

// A view is what the host knows at one moment.
type view struct {
	stations   []station
	neighbours []neighbour
	leases     []lan.Lease
	subnets    map[string][]netip.Prefix // by LAN
}

type station struct {
	report.Radio
	lan string
}

type neighbour struct {
	mac, lan string
	addr     netip.Addr
	// present is false where only a radio's list of stations, or traffic, can tell.
	present bool
}

// look takes what the kernel will not say for empty.
func look(cfg *config.Config, lans []string) view {
	v := view{leases: lan.Leases(time.Now(), ap.LeaseFiles(cfg)...), subnets: map[string][]netip.Prefix{}}
	radios, _ := radio.Interfaces()
	table, _ := netlink.NeighList(0, netlink.FAMILY_ALL)
	for _, name := range lans {
		link, err := netlink.LinkByName(name)
		if err != nil {
			continue
		}
		// A bridge has the neighbours and addresses of its ports.
		index, onlyStations := cmp.Or(link.Attrs().MasterIndex, link.Attrs().Index), false
		v.subnets[name] = lan.Addresses(lan.NameOf(index))
		for _, r := range radios {
			if port, err := netlink.LinkByName(r.Name); err != nil || !r.AP || r.Name != name && port.Attrs().MasterIndex != link.Attrs().Index {
				continue
			}
			stations, _ := r.Stations()
			for _, s := range stations {
				v.stations = append(v.stations, station{s, name})
			}
			// Some drivers list no stations at all.
			onlyStations = onlyStations || r.Name == name && len(stations) > 0
		}
		for _, n := range table {
			addr, ok := netip.AddrFromSlice(n.IP)
			if !ok || n.LinkIndex != index || len(n.HardwareAddr) != 6 || n.State&(netlink.NUD_NOARP|netlink.NUD_FAILED|netlink.NUD_INCOMPLETE) != 0 {
				continue
			}
			heard := n.State&netlink.NUD_STALE == 0 || time.Duration(n.Updated)*tick < silentFor
			v.neighbours = append(v.neighbours, neighbour{n.HardwareAddr.String(), name, addr.Unmap(), heard && !onlyStations})
		}
	}
	return v
}
