// Package scenario is the catalogue of what the lab measures, and of the targets
// that the figures are held to.
package scenario

import (
	"fmt"
	"path"
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/tests/internal/emulator"
	"github.com/pemi-router/pemi-router/tests/internal/peers"
)

// Scenario is a workload on a pair of links, to be run in several modes.
type Scenario struct {
	Name, Title string
	// Group selects related scenarios at once, and heads their table.
	Group string
	Setup
	Targets []Target
}

// Setup is everything that shapes a run but its seed. Equal setups share runs.
type Setup struct {
	LAN, WAN emulator.Link
	// Replay takes the LAN's rate from the user's Mahimahi trace.
	Replay bool
	// Faster, if set, multiplies the trace's rate.
	Faster int
	// Strongest, if set, begins the trace at its strongest stretch of that length.
	Strongest time.Duration
	// Recording, if set, names the file of Hairpin's that gives the LAN its losses.
	Recording string
	// WireGuard puts the clients behind tunnels across the LAN.
	WireGuard bool
	// Shaped moves the uplink's rate and queue into an ifb on the router.
	Shaped         bool
	IPv6           bool
	Server, Client peers.Stack
	Work           peers.Work
	// Before is the bytes that a client fetches first, on another connection. Lossless and Split leave it out.
	Before int64
	// Objects, if set, repeats the work on so many connections, one after another.
	Objects int
	// Assess, if set, repeats the work for so long while `pemi-router assess` watches.
	// In mode Observe it attaches by itself.
	Assess time.Duration
	// Clients, if set, does the work on so many hosts at once.
	Clients int
	// Rival, if set, downloads at the same time on a second client, unhelped but for HelpRival.
	Rival     peers.Stack
	HelpRival bool
	// RivalWork, if set, takes the place of Work for the rival.
	RivalWork peers.Work
	// LocalRival has the router's host serve the rival, so that the two share only the LAN.
	LocalRival bool
	// Split puts a TCP proxy on the router.
	Split  bool
	Router Router
}

// Router is what matters only while pemi-router runs.
type Router struct {
	// Profile is empty for no router.
	Profile string
	// Config is TOML.
	Config string
	// NoPing makes the client ignore echo requests.
	NoPing bool
	// RestartAfter, if set, stops the router that far into the work and starts it again.
	RestartAfter time.Duration
}

// Mode is one way to run a scenario.
type Mode string

// The modes. Observe, Paper and Auto are the router's profiles, and Split is for TCP.
const (
	Lossless   Mode = "lossless"
	Unassisted Mode = "unassisted"
	Observe    Mode = "observe"
	Paper      Mode = "paper"
	Auto       Mode = "auto"
	Split      Mode = "split"
)

// Modes lists the modes in the order of a table's columns.
var Modes = []Mode{Lossless, Unassisted, Observe, Paper, Auto, Split}

// IsProfile reports whether the router runs, in the profile of that name.
func (m Mode) IsProfile() bool { return m == Observe || m == Paper || m == Auto }

// In returns the setup for a mode, or false if the mode does not apply.
func (s Scenario) In(mode Mode) (Setup, bool) {
	setup, isTCP := s.Setup, s.Server.IsTCP()
	if s.Assess > 0 && mode != Observe && mode != Auto {
		return setup, false
	}
	if mode.IsProfile() {
		setup.Router.Profile = string(mode)
		return setup, !isTCP || mode != Paper
	}
	if mode == Lossless {
		setup.LAN, setup.Recording = setup.LAN.Lossless(), ""
	}
	if mode != Unassisted {
		setup.Before = 0
	}
	setup.Router, setup.Split = Router{}, mode == Split
	return setup, isTCP || !setup.Split
}

// Metrics lists what the scenario is about, the chief one first.
func (s Setup) Metrics() []Metric {
	switch {
	case s.Assess > 0:
		return []Metric{Goodput, LossError}
	case s.LAN.LossEnds > 0:
		return []Metric{FinalCopies, Goodput}
	case s.RivalWork.Frames.Count > 0:
		return []Metric{RivalDelayP95, Goodput}
	case s.Rival != "":
		return []Metric{RivalGoodput, Queue, Goodput}
	case s.Work.Frames.Count > 0:
		return []Metric{DelayP90, DelayP99, DelayP50, JitterP50, JitterP90, JitterP99}
	case s.Objects > 0 || s.Work.Segments > 0 || s.Work.Loads > 0:
		return []Metric{CompletionP90, CompletionP50}
	}
	return []Metric{Goodput}
}

// Select returns the scenarios that match a name, a group, a pattern such as
// "clean*", [WholePaper] or "all", in the catalogue's order.
func Select(patterns ...string) ([]Scenario, error) {
	all := Catalogue()
	for _, pattern := range patterns {
		if !slices.ContainsFunc(all, func(s Scenario) bool { return s.matches(pattern) }) {
			return nil, fmt.Errorf("no scenario or group matches %q; `pemi-lab bench --list` shows them", pattern)
		}
	}
	return slices.DeleteFunc(all, func(s Scenario) bool { return !slices.ContainsFunc(patterns, s.matches) }), nil
}

func (s Scenario) matches(pattern string) bool {
	matched, _ := path.Match(pattern, s.Name) // a malformed pattern matches nothing
	return matched || pattern == s.Group || pattern == "all" || pattern == WholePaper && slices.Contains(paperGroups, s.Group)
}
