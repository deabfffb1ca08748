package config

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/pemi-router/pemi-router/engine"
)

const clientsSection = "clients"

// Off is the profile of a client whose traffic is left alone.
const Off engine.Profile = "off"

// A ClientRule is an entry of [clients]. One of Prefix, MAC and Called says whom it is for.
type ClientRule struct {
	Prefix netip.Prefix
	// MAC is in lower case, with colons.
	MAC string
	// Called is a device's name, from this file or from DHCP, in any case.
	Called string

	// Profile is empty if the entry only gives a name.
	Profile engine.Profile
	// Name is what to call the device, if not empty.
	Name string
}

const (
	maxName        = 63
	wantDeviceName = "up to 63 bytes of text"
)

func validDeviceName(s string) bool {
	return s != "" && len(s) <= maxName && s == strings.TrimSpace(s) && !strings.Contains(s, notUTF8) && !strings.ContainsFunc(s, unicode.IsControl)
}

// addressLike keeps a slip in an address from passing as a name, which would match nobody.
var addressLike = regexp.MustCompile(`^[0-9.*/ ,-]*$|^\d+\.\d+\.|^\w{0,4}:\S*:|^(\w\w-){4}|^[[:xdigit:]]{12}$`)

func parseMAC(s string) (string, bool) {
	mac, err := net.ParseMAC(s)
	return mac.String(), err == nil && len(mac) == 6 && mac[0]&1 == 0
}

// whom is the entry's key.
func (r *ClientRule) whom() string {
	switch {
	case r.Prefix.IsSingleIP():
		return r.Prefix.Addr().String()
	case r.Prefix.IsValid():
		return r.Prefix.String()
	}
	return r.MAC + r.Called
}

func (r *ClientRule) setting() setting {
	profile := choice(&r.Profile, Off, engine.Observe, engine.Paper, engine.Auto)
	whole := record(field{"name", required(words(&r.Name, wantDeviceName, validDeviceName))}, field{"profile", profile})
	v := value{want: profile.want + `, or a table such as { name = "tablet", profile = "off" }`}
	v.set = func(raw any) bool { return whole.set(raw) || r.Name == "" && profile.set(raw) }
	v.toml = func() string {
		if r.Name == "" {
			return profile.toml()
		}
		return whole.toml()
	}
	return setting{key: joinKey(clientsSection, quote(r.whom())), value: v}
}

// addClientRule says what is wrong with the rule, if anything.
func (p *parser) addClientRule(key string, raw any) string {
	var rule ClientRule
	prefix, err := netip.ParsePrefix(key)
	if addr, ok := parseAddress(key); ok {
		prefix, err = addr.Prefix(addr.BitLen())
	}
	switch mac, isMAC := parseMAC(key); {
	case err == nil:
		rule.Prefix = prefix.Masked()
	case isMAC:
		rule.MAC = mac
	case key == "profile":
		return p.unknown(clientsSection, key, raw)
	case validDeviceName(key) && !addressLike.MatchString(key):
		rule.Called = key
	default:
		return fmt.Sprintf(`%.60q under [clients]: want an address or subnet in quotes, such as "192.168.4.0/28", a MAC address or a name`, key)
	}
	s := rule.setting()
	if message := s.apply(s.key, raw); message != "" {
		return message
	}
	if rule.Name != "" && rule.Prefix.IsValid() && !rule.Prefix.IsSingleIP() {
		return s.key + " is a subnet, and a name is for one device"
	}
	if !p.first(s.key) {
		return s.key + " is given twice"
	}
	p.config.Clients = append(p.config.Clients, rule)
	return ""
}

// sortClientRules puts the narrowest first, and then those that have no prefix.
func sortClientRules(rules []ClientRule) {
	slices.SortStableFunc(rules, func(a, b ClientRule) int {
		return cmp.Or(cmp.Compare(b.Prefix.Bits(), a.Prefix.Bits()), a.Prefix.Addr().Compare(b.Prefix.Addr()),
			cmp.Compare(a.MAC, b.MAC), cmp.Compare(a.Called, b.Called))
	})
}
