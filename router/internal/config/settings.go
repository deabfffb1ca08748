package config

import (
	"path/filepath"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/pemi-router/pemi-router/engine"
)

// A setting is one key of the file.
type setting struct {
	key string // "section.name", or "name" at the top
	value
	help    string
	restart bool // a reload does not apply it
	privacy privacy
}

type privacy int

const (
	public  privacy = iota
	private         // never in a message, which may reach a log
	secret          // and masked in the effective config
)

// sections are in the order in which they are written.
var sections = []struct{ name, help, example string }{
	{name: "", help: "Settings of pemi-router. A line that is commented out shows the default. " +
		"After a change, run `pemi-router check`, then `pemi-router reload`."},
	{name: "ap", help: "With an ssid, the router runs the Wi-Fi network itself. With only an interface, it serves a wired LAN. Leave it if you have a hotspot."},
	{name: fixedSection, help: "Devices that always get the same address, in or outside the pool, and resolve by these names.",
		example: `printer = { mac = "02:00:5e:00:53:01", address = "192.168.73.5" }`},
	{name: clientsSection, help: `A profile, or "off", for a device by its address, MAC address or name (in that order), or else for the narrowest subnet. ` +
		"An entry can also name the device.",
		example: `"192.168.73.20" = "off"
"192.168.73.128/25" = "observe"
"work-laptop" = "off"
"02:00:5e:00:53:02" = { name = "Kitchen tablet", profile = "auto" }`},
	{name: "repair", help: "How much the router may do about a loss."},
	{name: "engine", help: "The paper's constants, which need no tuning. The auto and observe profiles use only alpha, dominance_ratio and reply_ratio."},
	{name: "limits", help: "At a limit, traffic passes without help, and a counter says so."},
	{name: "datapath", help: "How packets pass through the router."},
	{name: "dashboard", help: "The read-only web page, with /metrics for Prometheus and /healthz."},
	{name: "control", help: "How the other commands reach the router."},
	{name: "log", help: "The log goes to standard error."},
}

// settings returns the table of keys, bound to the fields of c.
func (c *Config) settings() []setting {
	return slices.Concat(c.generalSettings(), c.AP.settings(), c.engineSettings(), c.datapathSettings(), c.dashboardSettings())
}

func (c *Config) generalSettings() []setting {
	lans := list(&c.Datapath.LANs, "a list of interface names", func(s string) (string, bool) { return s, interfaceName.MatchString(s) })
	return []setting{
		{key: "lan", value: lans, help: "The interfaces that clients are on. Empty means the one in AP mode."},
		{key: "profile", value: choice(&c.Datapath.Engine.Profile, engine.Observe, engine.Paper, engine.Auto),
			help: "How much to do: observe only reports, paper is PEMI as published, and auto adds what real clients need."},
		{key: "state_dir", restart: true, value: words(&c.stateDir, "an absolute path", func(s string) bool { return validPath(s) && filepath.IsAbs(s) }),
			help: "Where leases and the history are kept. Empty means $STATE_DIRECTORY, which systemd sets, or else " + defaultStateDir + "."},

		{key: "control.socket", restart: true, value: required(words(&c.Socket, "a path of at most 107 bytes", validSocketPath)),
			help: "The socket's path."},
		{key: "control.group", restart: true, value: words(&c.Group, "a group's name", validPath),
			help: "The group whose members may, like root, reload, trace and stop the router."},

		{key: "log.level", value: choice(&c.LogLevel, "error", "warn", "info", "debug", "trace"), help: "How much to log."},
		{key: "log.format", value: choice(&c.LogFormat, "text", "json"), help: "The form of a line."},
	}
}

func (c *Config) engineSettings() []setting {
	e := &c.Datapath.Engine
	return []setting{
		{key: "repair.max_copy_share", value: copyShare(e),
			help: `The most copies, as a share of the bytes forwarded (with the paper profile, of the packets). "auto" is a tenth, and more while the air is idle.`},
		{key: "repair.tcp", value: boolean(&c.Datapath.TCP), help: "Repair TCP downloads as well as QUIC. The paper profile never does."},
		{key: "repair.max_hold", value: duration(&e.MaxHold, 0, time.Second), help: `The longest that a reply is held back. "0s" switches holding off.`},
		{key: "repair.calls_and_games", value: quantity(&e.DuplicateRate, "a rate", rateUnits, 0, 100e6),
			help: `Send each packet of a slow QUIC flow twice while its client shows loss, within this rate for each client, such as "500 kbit/s".`},
		{key: "repair.give_way", value: boolean(&e.GiveWay), help: "Let losses through while helped flows squeeze other traffic out of a full uplink."},
		{key: "repair.probe_wan", value: boolean(&e.ProbeWAN), help: "Allow pings to servers outside the LAN, to time uploads."},

		{key: "engine.alpha", value: number(&e.Alpha, 1, 100), help: "The pause that ends a flowlet, in smoothed packet intervals."},
		{key: "engine.beta", value: number(&e.Beta, 0, 10), help: "The margin of the exclusion window, in flowlet timeouts."},
		{key: "engine.max_flowlet", value: integer(&e.MaxFlowlet, 2, engine.MaxKept/4), help: "The packets beyond which a flowlet gets no verdict (N)."},
		{key: "engine.close_interval", value: duration(&e.CloseInterval, 0, 100*time.Millisecond), help: "The gap below which packets may share one reply."},
		{key: "engine.dominance_ratio", value: number(&e.DominanceRatio, 1, 100), help: "How many times more one end must send to count as the sender."},
		{key: "engine.width_ratio", value: number(&e.WidthRatio, 0, 1), help: "The share of a flowlet's duration that its replies must span to give a fresh RTT."},
		{key: "engine.reply_ratio", value: number(&e.ReplyRatio, 0, 1), help: "The replies a packet above which a receiver is taken to answer every packet."},
		{key: "engine.copa_delta", value: number(&e.CopaDelta, 0.01, 10), help: "Copa's delta: the smaller, the more queue is tolerated."},
		{key: "engine.packet_threshold", value: integer(&e.PacketThreshold, 1, 64), help: "The sender's reordering threshold in packets, from which the brake starts."},
		{key: "engine.time_threshold", value: number(&e.TimeThreshold, 1, 8), help: "The sender's reordering threshold in round trips, from which the brake starts."},
	}
}

// copyShare is "auto", or a bound that holds however idle the air is.
func copyShare(e *engine.Config) value {
	share := number(&e.MaxCopyShare, 0, 1)
	return value{
		want: `"auto", or ` + share.want,
		bare: true,
		set: func(raw any) bool {
			e.FollowAir = raw == "auto"
			return e.FollowAir || share.set(raw)
		},
		toml: func() string {
			if e.FollowAir {
				return quote("auto")
			}
			return share.toml()
		},
	}
}

func (c *Config) datapathSettings() []setting {
	d, limits := &c.Datapath, &c.Datapath.Limits
	return []setting{
		{key: "limits.flows", value: integer(&limits.Flows, 1, 1e6), help: "Flows tracked in all."},
		{key: "limits.flows_per_client", value: integer(&limits.FlowsPerClient, 1, 1e6), help: "Flows tracked for one client."},
		{key: "limits.clients", value: integer(&limits.Clients, 1, 65536), help: "Devices tracked."},
		{key: "limits.buffer", value: quantity(&limits.BufferedBytes, "a size", sizeUnits, 64<<10, 1<<30), help: "Memory for kept packets and held replies."},
		{key: "limits.kept_per_flow", value: integer(&d.Engine.KeptLimit, 16, 65536), help: "Packets kept for one flow."},
		{key: "limits.held_per_flow", value: integer(&d.Engine.HeldLimit, 1, 65536), help: "Replies of one flow held at one time."},
		{key: "limits.held_replies", value: integer(&limits.HeldReplies, 1, 1e6), help: "Replies held at one time."},
		{key: "limits.probes_per_second", value: integer(&limits.ProbesPerSecond, 1, 1e5), help: "Pings sent in a second, to all clients together."},
		{key: "limits.log_lines_per_second", value: integer(&limits.LogLinesPerSecond, 1, 1e4), help: "Log lines that traffic can cause in a second."},

		{key: "datapath.tun", restart: true, value: required(words(&d.TUN, "an interface's name", interfaceName.MatchString)), help: "The TUN device to create."},
		{key: "datapath.offload", restart: true, value: boolean(&d.Offload), help: "Let bursts cross the TUN in one piece (GSO and GRO)."},
		{key: "datapath.realtime", restart: true, value: boolean(&d.Realtime),
			help: "Run the packet loop at the lowest real-time priority, where that is allowed. A CPU quota then does not apply to it."},
		{key: "datapath.bypass", value: boolean(&d.Bypass), help: "Give the kernel the flows that gain nothing from the router, and those that it cannot keep up with."},
		{key: "datapath.idle_timeout", value: duration(&d.IdleTimeout, time.Second, time.Hour), help: "How long a silent flow is remembered."},
	}
}

func validPath(s string) bool { return !strings.ContainsFunc(s, unicode.IsControl) }

// A socket's path must fit in sockaddr_un, and "@" would start an abstract name.
func validSocketPath(s string) bool { return validPath(s) && len(s) <= 107 && s[0] != '@' }

func sectionNames() []string {
	var names []string
	for _, section := range sections[1:] {
		names = append(names, section.name)
	}
	return names
}

func find(settings []setting, key string) (setting, bool) {
	i := slices.IndexFunc(settings, func(s setting) bool { return s.key == key })
	if i < 0 {
		return setting{}, false
	}
	return settings[i], true
}

func joinKey(section, name string) string {
	if section == "" {
		return name
	}
	return section + "." + name
}

func (s setting) section() string {
	if strings.HasPrefix(s.key, fixedSection+".") {
		return fixedSection
	}
	if section, _, nested := strings.Cut(s.key, "."); nested {
		return section
	}
	return ""
}

func (s setting) name() string { return strings.TrimPrefix(s.key, s.section()+".") }
