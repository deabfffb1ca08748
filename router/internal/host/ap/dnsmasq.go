package ap

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/pemi-router/pemi-router/netstack/hostwatch"
	"github.com/pemi-router/pemi-router/router/internal/config"
	"github.com/pemi-router/pemi-router/router/internal/host/lan"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

const (
	dnsmasqProgram = "dnsmasq"
	// complaintLasts outlasts the minute after which dnsmasq, or a client, tries again.
	complaintLasts = 2 * time.Minute
)

// dhcp is the state of dnsmasq's part of a network.
type dhcp struct {
	dnsmasq *child
	dirs    folders
	// cfg is what dnsmasq was started with.
	cfg config.AP

	leasesErr error
	complaint atomic.Pointer[complaint]
}

// A complaint is a line in which dnsmasq said that it fails its clients.
type complaint struct {
	report.Warning
	at time.Time
}

func newDHCP(name string, dirs folders, ipv6 bool, ended hostwatch.Bell, log logrus.FieldLogger) *dhcp {
	d := &dhcp{dirs: dirs}
	path := filepath.Join(dirs.run, "dnsmasq.conf")
	d.dnsmasq = &child{
		program: dnsmasqProgram,
		args:    []string{"--conf-file=" + path, "--keep-in-foreground", "--log-facility=-", "--pid-file="},
		log:     log,
		ended:   ended,
		ready:   []string{"started, version"},
		scrub:   func(line string) string { return line },
		heard:   d.hear,
		explain: func(string) *report.Warning {
			resolver := CheckResolver(d.cfg)
			if resolver != nil {
				resolver.Code = "child-failed"
			}
			return cmp.Or(checkPorts(name, d.cfg), resolver)
		},
	}
	common := slices.Clip(d.dnsmasq.args)
	d.dnsmasq.prepare = func() error {
		var leases string
		leases, d.leasesErr = dirs.leaseFile()
		d.dnsmasq.args = append(common, "--dhcp-leasefile="+leases)
		d.complaint.Store(nil)
		lines := dnsmasqConfig(d.cfg, name, ipv6, lan.ReadLeases(time.Now(), leases))
		if !servesDNS(name, d.cfg) {
			lines = append(lines, "port=0")
		}
		return os.WriteFile(path, []byte(strings.Join(lines, "\n")+"\n"), 0o600)
	}
	return d
}

// ensure keeps dnsmasq running with these settings. Its leases outlast a new start.
func (d *dhcp) ensure(ctx context.Context, cfg config.AP) error {
	if !reflect.DeepEqual(cfg.DHCP, d.cfg.DHCP) {
		d.dnsmasq.stop()
	}
	d.cfg = cfg
	return d.dnsmasq.ensure(ctx)
}

func (d *dhcp) hear(line string) {
	var problem report.Warning
	switch {
	case strings.HasPrefix(line, "dnsmasq-dhcp") && containsAny(line, "no address available", "no leases left"):
		problem = report.Warning{
			Code: "pool-full", Message: "a device got no address, because all are on lease",
			Remedy: "widen ap.pool or ap.address, or shorten ap.lease_time",
		}
	case strings.Contains(line, "failed to write"):
		problem = *unsavedLeases("dnsmasq cannot write them", d.dirs)
	default:
		return
	}
	d.complaint.Store(&complaint{problem, time.Now()})
	d.dnsmasq.ended.Ring()
}

func (d *dhcp) givenUp() *report.Warning {
	if c := d.complaint.Load(); c != nil && time.Since(c.at) < complaintLasts {
		return &c.Warning
	}
	if d.leasesErr != nil {
		return unsavedLeases(d.leasesErr.Error(), d.dirs)
	}
	return nil
}

// servesDNS is false if the clients are sent to a server that has port 53 on this host. Otherwise
// we go on answering, for those whose leases still name us.
func servesDNS(name string, cfg config.AP) bool {
	own := cfg.Address.Addr()
	here := func(s config.DNSServer) bool { return s.Addr() == own || lan.IsLocal(s.Addr()) }
	return !cfg.DirectDNS || !slices.ContainsFunc(cfg.DNS, here) && !lan.PortTaken("udp", netip.AddrPortFrom(own, lan.DNSPort), name)
}

func checkPorts(name string, cfg config.AP) *report.Warning {
	return lan.PortClash(name, cfg.Address.Addr(), servesDNS(name, cfg))
}

// dnsmasqConfig binds to the LAN alone, which leaves loopback to systemd-resolved. The only
// text in it is names of interfaces and hosts, which the config keeps to one plain word.
func dnsmasqConfig(cfg config.AP, name string, ipv6 bool, leases []lan.Lease) []string {
	pool := cfg.EffectivePool()
	lines := []string{
		"interface=" + name, "except-interface=lo", "bind-dynamic",
		"no-hosts", "domain-needed", "cache-size=1000", "dhcp-authoritative", "quiet-dhcp",
		// dnsmasq never hands out the address that it has itself.
		fmt.Sprintf("dhcp-range=%s,%s,%.0f", pool.First, pool.Last, cfg.LeaseTime.Seconds()),
		// A client that took this name would become the others' web proxy.
		"dhcp-name-match=set:wpad,wpad", "dhcp-ignore-names=tag:wpad",
	}
	if ipv6 { // it advertises the prefix while the interface has it, and withdraws it afterwards
		lines = append(lines, "quiet-ra", "dhcp-range=::1,constructor:"+name+",ra-only,64")
	}
	for _, f := range cfg.Fixed {
		lines = append(lines, fmt.Sprintf("dhcp-host=%s,%s,%s", f.MAC, f.Address, f.Name), fmt.Sprintf("host-record=%s,%s", f.Name, f.Address))
	}
	for _, lease := range outsideThePool(cfg, leases) {
		lines = append(lines, fmt.Sprintf("dhcp-host=%s,%s", lease.MAC, lease.Address))
	}
	return append(lines, dnsLines(cfg)...)
}

func dnsLines(cfg config.AP) (lines []string) {
	if len(cfg.DNS) > 0 {
		lines = append(lines, "no-resolv")
	}
	// With no IPv6 server, the empty option keeps dnsmasq from advertising itself as one.
	for4, for6 := "dhcp-option=option:dns-server", "dhcp-option=option6:dns-server"
	for _, server := range cfg.DNS {
		lines = append(lines, fmt.Sprintf("server=%s#%d", server.Addr(), server.Port()))
		if server.Addr().Is4() {
			for4 += "," + server.Addr().String()
		} else {
			for6 += ",[" + server.Addr().String() + "]"
		}
	}
	if cfg.DirectDNS {
		lines = append(lines, for4, for6)
	}
	return lines
}
