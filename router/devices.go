package router

import (
	"cmp"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/router/internal/config"
	"github.com/pemi-router/pemi-router/router/internal/datapath"
	"github.com/pemi-router/pemi-router/router/internal/host/devices"
	"github.com/pemi-router/pemi-router/router/internal/reporting/household"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// nameAge lets the parts of one report share a roster.
const nameAge = 100 * time.Millisecond

// roster is who is connected now, by device ID.
type roster map[string]devices.Device

func (d *daemon) takeRoster() roster {
	d.mu.Lock()
	cfg, lans := d.config, d.lans(d.config)
	d.mu.Unlock()
	byID := roster{}
	for _, device := range devices.List(cfg, lans, d.path.Seen()) {
		byID[device.ID()] = device
	}
	return byID
}

// Clients lists the devices, the one that suffers most first. Callers must not change the list.
func (d *daemon) Clients() []report.Client { return d.clients.Get() }

func (d *daemon) takeClients() []report.Client {
	connected := d.roster.Get()
	var neighbours []datapath.Neighbour
	for _, device := range connected {
		if mac, ok := macOf(device.MAC); ok {
			neighbours = append(neighbours, datapath.Neighbour{MAC: mac, Addresses: device.Addresses, LAN: device.LAN})
		}
	}
	clients, lans, recent := d.path.Clients(neighbours...), d.path.LANs(), d.history.Recent(household.Quiet)
	names := make(map[string]string, len(clients))
	for i := range clients {
		c := &clients[i]
		c.Name, c.Radio = cmp.Or(connected[c.ID].Name, d.lastNames[c.ID]), connected[c.ID].Radio
		names[c.ID] = c.Name
		c.Totals = recent[c.ID].Totals
		// Behind a LAN that has gone, the last seconds' traffic is no sign of life.
		served := slices.ContainsFunc(lans, func(lan report.LAN) bool { return lan.Attached && lan.Name == c.LAN })
		if _, listed := connected[c.ID]; !served || !listed && c.IdleSeconds >= household.Quiet.Seconds() {
			c.Link = report.LinkGone
			continue
		}
		rates := recent[c.ID]
		if c.DownMbit, c.UpMbit, c.UnwatchedMbit = rates.DownMbit, rates.UpMbit, rates.OtherMbit; c.TCPOff {
			c.UnwatchedMbit += rates.TCPMbit
		}
	}
	d.lastNames = names
	household.Review(clients)
	return clients
}

// usage is each device's totals as of now, with its name.
func (d *daemon) usage() []report.Usage {
	usage := d.path.Usage()
	if len(usage) > 0 {
		connected := d.roster.Within(nameAge)
		for i := range usage {
			usage[i].Name = connected[usage[i].ID].Name
		}
	}
	return usage
}

// withDevices returns cfg's data path settings, with its entries for devices applied
// to whoever they mean at present.
func (d *daemon) withDevices(cfg *config.Config) datapath.Options {
	if !namesDevices(cfg) {
		return cfg.DatapathOptions()
	}
	var seen map[netip.Addr]string
	if d.path != nil {
		seen = d.path.Seen()
	}
	connected := devices.List(cfg, d.lans(cfg), seen)
	opts := cfg.DatapathOptions(devices.Rules(connected)...)
	// By its MAC address, a device is covered from the first packet of a new address on.
	rules := make([]config.ClientRule, 0, len(connected))
	for _, device := range connected {
		rules = append(rules, config.ClientRule{MAC: device.MAC, Profile: device.Profile})
	}
	for _, rule := range append(rules, cfg.Clients...) {
		if mac, ok := macOf(rule.MAC); ok && rule.Profile != "" {
			override := cfg.Override(rule)
			override.MAC = mac
			opts.Overrides = append(opts.Overrides, override)
		}
	}
	return opts
}

func namesDevices(cfg *config.Config) bool {
	return slices.ContainsFunc(cfg.Clients, func(r config.ClientRule) bool {
		return r.Profile != "" && (!r.Prefix.IsValid() || r.Prefix.IsSingleIP())
	})
}

// followDevices keeps those entries with their devices, as addresses and names come and go.
func (d *daemon) followDevices() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !namesDevices(d.config) {
		return
	}
	if opts := d.datapathOptions(d.config); !slices.Equal(opts.Overrides, d.path.Overrides()) {
		if err := d.path.Reconfigure(opts); err != nil {
			d.log.WithError(err).Warn("cannot apply [clients] to the devices that have come or gone")
		}
	}
}

func macOf(text string) (mac [6]byte, ok bool) {
	parsed, _ := net.ParseMAC(text)
	ok = copy(mac[:], parsed) == len(mac)
	return mac, ok
}
