package report

import (
	"slices"
	"strings"
)

// Fault says why the router can help nobody on the named LANs, or on any if none is
// named. It is nil for a healthy router.
func (s *Status) Fault(lans ...string) *Warning {
	for _, warning := range s.Warnings {
		if warning.Stops() {
			return &warning
		}
	}
	attached := func(lan LAN) bool { return lan.Attached }
	for _, lan := range s.LANs {
		if !lan.Attached && (slices.Contains(lans, lan.Name) || !slices.ContainsFunc(s.LANs, attached)) {
			return s.whyDetached(lan.Name)
		}
	}
	if len(s.LANs) == 0 {
		return &Warning{"no-lan", "the router is attached to no LAN interface", "run `sudo pemi-router doctor`"}
	}
	return nil
}

// whyDetached prefers a warning that names the LAN to one that may name its bridge.
func (s *Status) whyDetached(lan string) *Warning {
	why := Warning{"lan-detached", "the router is not attached to " + lan, "run `sudo pemi-router doctor`"}
	for _, warning := range s.Warnings {
		if !strings.HasPrefix(warning.Code, "lan-") {
			continue
		}
		if why = warning; slices.Contains(strings.Fields(why.Message), lan) {
			break
		}
	}
	return &why
}
