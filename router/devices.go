package router

import (
	"net/netip"
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/router/internal/host/devices"
	"github.com/pemi-router/pemi-router/router/internal/reporting/household"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// byDevice is the data path, as far as it goes by device. An empty ID means all.
type byDevice interface {
	Clients() []report.Client
	Usage() []report.Usage
	// Pause lasts for d or, if that is zero, until Resume.
	Pause(id string, d time.Duration)
	Resume(id string)
	// Withhold keeps repair off for d, apart from any pause. Zero ends that.
	Withhold(id string, d time.Duration)
}

// Clients lists the devices, the one that suffers most first. Callers must not change the list.
func (d *daemon) Clients() []report.Client { return d.clients.Get() }

func (d *daemon) takeClients() []report.Client {
	clients, lans := notNil(d.devices.Clients()), d.path.LANs()
	stations, recent := d.radio.Stations(), d.history.Recent(household.Quiet)
	for i := range clients {
		c := &clients[i]
		addr, _ := netip.ParseAddr(c.Address)
		c.Radio = stations[addr]
		c.Totals = recent[c.ID].Totals
		// Behind a LAN that has gone, the last seconds' traffic is no sign of life.
		if slices.ContainsFunc(lans, func(lan report.LAN) bool { return lan.Attached && lan.Name == c.LAN }) {
			c.DownMbit, c.UpMbit = recent[c.ID].DownMbit, recent[c.ID].UpMbit
		}
	}
	household.Review(clients)
	return clients
}

// names gives the connected devices' names, by ID and by each address. seen maps the
// clients that have had traffic to their LANs.
func (d *daemon) names(seen map[netip.Addr]string) map[string]string {
	d.mu.Lock()
	cfg, lans := d.config, d.lans(d.config)
	d.mu.Unlock()
	names := map[string]string{}
	for _, device := range devices.List(cfg, lans, seen) {
		names[device.ID()] = device.Name
		for _, addr := range device.Addresses {
			names[addr.String()] = device.Name
		}
	}
	return names
}
