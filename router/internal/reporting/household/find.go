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

// Find returns the one client that the user means. One that is connected wins over those that have left.
func Find(clients []report.Client, typed string) (report.Client, error) {
	found, err := FindAll(clients, typed)
	if err != nil {
		return report.Client{}, err
	}
	if found = preferConnected(found); len(found) == 1 {
		return found[0], nil
	}
	var ids []string
	for _, c := range found {
		ids = append(ids, c.ID)
	}
	return report.Client{}, fmt.Errorf(`%d devices are called "%s": name one of %s`, len(found), text.Plain(typed), strings.Join(ids, ", "))
}

// FindAll returns the client with a MAC or IP address, or else all that have that name.
// An address wins, since any device may give itself another's as a name.
func FindAll(clients []report.Client, typed string) ([]report.Client, error) {
	address := typed
	if mac, err := net.ParseMAC(typed); err == nil {
		address = mac.String()
	} else if ip, err := netip.ParseAddr(typed); err == nil {
		address = ip.Unmap().WithZone("").String()
	}
	var holders, named []report.Client
	for _, c := range clients {
		if c.ID == address || slices.Contains(c.Addresses, address) {
			holders = append(holders, c)
		} else if c.Name != "" && strings.EqualFold(c.Name, typed) {
			named = append(named, c)
		}
	}
	switch {
	case len(holders) > 0:
		return preferConnected(holders)[:1], nil
	case len(named) > 0:
		return named, nil
	}
	return nil, fmt.Errorf(`there is no device "%.80s": `+"`pemi-router clients` lists them", text.Plain(typed))
}

func preferConnected(clients []report.Client) []report.Client {
	if connected := report.Connected(clients); len(connected) > 0 {
		return connected
	}
	return clients
}
