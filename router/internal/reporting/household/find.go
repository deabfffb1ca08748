package household

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
	"github.com/pemi-router/pemi-router/router/internal/reporting/text"
)

// Find returns the client that the user means by a name, a MAC address or an IP address.
// An address wins, since any device may give itself another's as a name.
func Find(clients []report.Client, typed string) (report.Client, error) {
	address := typed
	if mac, err := net.ParseMAC(typed); err == nil {
		address = mac.String()
	} else if ip, err := netip.ParseAddr(typed); err == nil {
		address = ip.Unmap().WithZone("").String()
	}
	var named []report.Client
	var ids []string
	for _, c := range clients {
		if c.ID == address || slices.Contains(c.Addresses, address) {
			return c, nil
		}
		if c.Name != "" && strings.EqualFold(c.Name, typed) {
			named, ids = append(named, c), append(ids, c.ID)
		}
	}
	switch len(named) {
	case 0:
		return report.Client{}, fmt.Errorf(`there is no device "%.80s": `+"`pemi-router clients` lists them", text.Plain(typed))
	case 1:
		return named[0], nil
	}
	return report.Client{}, fmt.Errorf(`%d devices are called "%s": name one of %s`, len(named), text.Plain(typed), strings.Join(ids, ", "))
}
