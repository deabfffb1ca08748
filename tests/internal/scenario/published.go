package scenario

import "slices"

// Table is one of docs/performance.md.
type Table struct {
	Name string
	// OfGains shows each mode's goodput. Other tables show only the rows' targets.
	OfGains bool
	Rows    []Row
}

// Row is a scenario, under a label that fits its table.
type Row struct{ Scenario, Label string }

// Published lists the tables that `pemi-lab figures` measures.
func Published() []Table {
	return []Table{
		{"quic-gains", true, []Row{
			{"radio-1", "1% loss"},
			{"radio-2", "2%"},
			{"radio-4", "4%"},
			{"radio-1-no-ping", "No ping replies"},
			{"radio-1-chromium", "Chromium"},
			{"radio-2-chromium-no-ping", "Chromium, 2%, no pings"},
			{"radio-1-ngtcp2", "ngtcp2"},
			{"radio-caddy", "From Caddy"},
			{"radio-1-first", "First download"},
			{"radio-2-first", "First download, 2%"},
			{"radio-bursts", "Bursts of 4"},
			{"radio-batches-4ms", "4 ms batches"},
			{"radio-padded", "Padded ACKs"},
			{"radio-uplink-90ms", "90 ms uplink"},
			{"radio-1mb", "1 MB"},
			{"radio-slow-lan", "30 Mbit/s LAN"},
			{"radio-recording-14", "Recording, 7.6%"},
			{"radio-recording-5", "Recording, 0.27%"},
			{"radio-home", "Home, batching"},
			{"home-quic-go", "Home"},
			{"quic-go", "Paper"},
			{"shaper-quic-go", "Paper, ifb shaper"},
			{"wireguard-quic-go", "Paper, WireGuard"},
		}},
		{"tcp-gains", true, []Row{
			{"tcp-radio", "Radio"},
			{"tcp-paper", "Paper"},
			{"tcp-home", "Home"},
			{"tcp-1", "Batching, 1%"},
			{"tcp-bursts", "… in bursts of 4"},
			{"tcp-no-timestamps", "… without timestamps"},
			{"tcp-4", "4%"},
			{"tcp-300mbit", "300 Mbit/s"},
			{"tcp-bbr-1", "BBR, 1%"},
			{"tcp-bbr-4", "BBR, 4%"},
		}},
		{"delays", false, []Row{
			{"radio-pages", "Pages, HTTP/3"},
			{"tcp-pages", "Pages, HTTP/2"},
			{"radio-video-bursts", "Video, bursts of 4"},
		}},
		{"costs", false, []Row{
			{"radio-neighbour-local", "A neighbour's download"},
			{"radio-neighbour-call", "A neighbour's call"},
			{"radio-clean", "Clean"},
			{"radio-clean-reordering", "Clean, reordering"},
			{"radio-clean-noisy", "Clean, noisy ACK sizes"},
			{"radio-clean-down", "Loss only towards the router"},
			{"radio-loss-stops", "10 s after loss stops"},
			{"radio-uplink-queue", "Uplink's queue full"},
			{"radio-lan-queue", "LAN's queue full"},
			{"radio-cpu", "100 Mbit/s"},
			{"tcp-cpu", "TCP, 100 Mbit/s"},
			{"tcp-clean", "TCP, clean"},
			{"tcp-uplink-loss", "TCP, uplink loss"},
			{"tcp-congested", "TCP, congested LAN"},
			{"tcp-beside-quic", "TCP beside QUIC"},
			{"tcp-assess-0.1", "`assess`, TCP, 0.1%"},
			{"tcp-assess-5", "`assess`, TCP, 5%"},
		}},
	}
}

// To save time, the runs without the router take only the first seeds: more of them
// where a target rests on the figure, and fewer where it only gives a scale.
const baselineSeeds, scaleSeeds = 3, 2

// IsPublished reports whether a table needs the scenario in that mode, for the nth seed from zero.
func (s Scenario) IsPublished(mode Mode, nth int) bool {
	return slices.ContainsFunc(Published(), func(t Table) bool {
		return slices.ContainsFunc(t.Rows, func(row Row) bool { return row.Scenario == s.Name }) && t.wants(s, mode, nth)
	})
}

// wants gives Unassisted every seed if a target compares with it, since the two then meet the same losses.
func (t Table) wants(s Scenario, mode Mode, nth int) bool {
	has := func(is func(Target) bool) bool { return slices.ContainsFunc(s.Targets, is) }
	switch {
	case has(func(target Target) bool { return target.Mode == mode || mode == Unassisted && target.Against == mode }):
		return true
	case has(func(target Target) bool { return target.Against == mode || target.Towards == mode }):
		return nth < baselineSeeds
	}
	return t.OfGains && (mode == Unassisted || mode == Split) && nth < scaleSeeds
}
