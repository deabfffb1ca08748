package config

import (
	"fmt"
	"net/netip"
	"regexp"
	"strings"

	"github.com/pemi-router/pemi-router/router/internal/reporting/dashboard"
)

// The port spells PEMI on a telephone's keys.
func defaultDashboard() dashboard.Config {
	return dashboard.Config{Listen: netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), 7364)}
}

var (
	validToken    = regexp.MustCompile(`^[!-~]{16,}$`)
	validHostName = regexp.MustCompile(`^[A-Za-z0-9_.:-]+$`)
)

func (c *Config) dashboardSettings() []setting {
	d := &c.Dashboard
	hosts := list(&d.Hosts, "a list of host names or addresses, without ports", func(s string) (string, bool) {
		_, err := netip.ParseAddr(s)
		return strings.TrimSuffix(s, "."), validHostName.MatchString(s) && (err == nil || !strings.Contains(s, ":"))
	})
	return []setting{
		{key: "dashboard.listen", value: typed(&d.Listen, `"off", or an address and a port, such as "0.0.0.0:7364"`, parseListen, formatListen),
			help: "Where to listen. Any address but loopback needs a token."},
		{key: "dashboard.token", privacy: secret, value: words(&d.Token, "16 or more ASCII characters, without spaces", validToken.MatchString),
			help: "The password, with any user name, or the bearer token. `openssl rand -hex 16` makes one."},
		{key: "dashboard.hosts", value: hosts,
			help: "Names for this machine, besides localhost, its host name and its addresses."},
	}
}

func parseListen(raw any) (netip.AddrPort, bool) {
	s, isText := raw.(string)
	if isText && (s == "off" || s == "") {
		return netip.AddrPort{}, true
	}
	if port, found := strings.CutPrefix(s, "localhost:"); found {
		s = "127.0.0.1:" + port
	} else if strings.HasPrefix(s, ":") {
		s = "0.0.0.0" + s
	}
	listen, err := netip.ParseAddrPort(s)
	return listen, err == nil && listen.Port() != 0
}

func formatListen(listen netip.AddrPort) string {
	if !listen.IsValid() {
		return quote("off")
	}
	return quote(listen.String())
}

func (c *Config) checkDashboard() error {
	if d := c.Dashboard; d.Listen.IsValid() && !d.Listen.Addr().IsLoopback() && d.Token == "" {
		return fmt.Errorf("dashboard.listen = %s can be reached from other machines, so it needs a dashboard.token; `openssl rand -hex 16` makes one",
			formatListen(d.Listen))
	}
	return nil
}
