package config

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/pemi-router/pemi-router/engine"
)

const clientsSection = "clients"

// Off is the profile of a client whose traffic is left alone.
const Off engine.Profile = "off"

// A ClientRule gives the clients in a subnet a profile of their own.
type ClientRule struct {
	Prefix  netip.Prefix
	Profile engine.Profile
}

func (r *ClientRule) setting() setting {
	name := r.Prefix.String()
	if r.Prefix.IsSingleIP() {
		name = r.Prefix.Addr().String()
	}
	return setting{
		key:   joinKey(clientsSection, quote(name)),
		value: choice(&r.Profile, Off, engine.Observe, engine.Paper, engine.Auto),
	}
}

// addClientRule keeps the rules in order, narrowest first. It says what is wrong
// with the rule, if anything.
func (c *Config) addClientRule(name string, raw any) string {
	prefix, err := netip.ParsePrefix(name)
	if addr, ok := parseAddress(name); ok {
		prefix, err = addr.Prefix(addr.BitLen())
	}
	if err != nil {
		return fmt.Sprintf(`%.60q under [clients]: want an address or subnet in quotes, such as "192.168.4.0/28"`, name)
	}
	rule := ClientRule{Prefix: prefix.Masked()}
	s := rule.setting()
	if message := s.apply(s.key, raw); message != "" {
		return message
	}
	at, twice := slices.BinarySearchFunc(c.Clients, rule, func(a, b ClientRule) int {
		return cmp.Or(cmp.Compare(b.Prefix.Bits(), a.Prefix.Bits()), a.Prefix.Addr().Compare(b.Prefix.Addr()))
	})
	if twice {
		return s.key + " is given twice"
	}
	c.Clients = slices.Insert(c.Clients, at, rule)
	return ""
}
