package doctor

import (
	"fmt"
	"net/netip"
	"os"
	"strings"

	"github.com/pemi-router/pemi-router/router/internal/host/firewall"
	"github.com/pemi-router/pemi-router/router/internal/host/lan"
)

const clientPort, quicPort = 49152, 443

func (e *exam) readFirewall() *firewall.Rules {
	if !e.privileged {
		return nil
	}
	rules, err := firewall.Read()
	if err != nil {
		e.add("firewall", Skipped, err.Error(), "run `sudo modprobe nf_tables`")
		return nil
	}
	if legacy, _ := os.ReadFile("/proc/net/ip_tables_names"); len(legacy) > 0 {
		e.add("firewall", Warn, "iptables-legacy is in use, and its rules cannot be checked", "look through `sudo iptables-legacy-save`")
	}
	if tables := rules.Flowtables(); len(tables) > 0 {
		e.add("offload", Warn, "flow offload is on in table "+strings.Join(tables, ", ")+"; flows that hardware forwards get no help",
			"keep UDP out of the flowtable, by putting `meta l4proto tcp` before `flow add`")
	} else {
		e.ok("offload", "no flow offload")
	}
	return rules
}

// A trial is a packet that the firewall must let through.
type trial struct {
	what   string
	packet firewall.Packet
	level  Level
}

func (p path) trials() []trial {
	client, server := netip.AddrPortFrom(p.client(), clientPort), netip.AddrPortFrom(p.outside, quicPort)
	var trials []trial
	if p.family == ipv4 {
		toHost := func(what string, src, dst netip.AddrPort) {
			trials = append(trials, trial{what + " from " + p.device, firewall.Packet{In: p.device, Src: src, Dst: dst}, Fail})
		}
		if !p.tunnel {
			toHost("DHCP", netip.MustParseAddrPort("0.0.0.0:68"), netip.MustParseAddrPort("255.255.255.255:67"))
		}
		toHost("DNS", client, netip.AddrPortFrom(p.own, lan.DNSPort))
	}
	if p.uplink == "" {
		return trials
	}
	return append(trials,
		trial{
			fmt.Sprintf("%s QUIC from %s to %s", p.family.name, p.device, p.uplink),
			firewall.Packet{In: p.device, Out: p.uplink, Src: client, Dst: server}, p.broken,
		},
		trial{
			fmt.Sprintf("%s answers from %s to %s", p.family.name, p.uplink, p.device),
			firewall.Packet{In: p.uplink, Out: p.device, Src: server, Dst: client, Answer: true}, p.broken,
		})
}

func (e *exam) checkFirewall(rules *firewall.Rules, p path) {
	var passed []string
	for _, t := range p.trials() {
		fate := rules.Follow(t.packet)
		if fate.Drop == nil {
			passed = append(passed, t.what)
			if t.packet.Out == p.uplink && p.uplink != "" {
				e.checkNAT(p, fate.Translated)
			}
			continue
		}
		if own := netip.AddrPortFrom(p.own, t.packet.Dst.Port()); t.packet.Out == "" && !p.planned && !lan.PortTaken("udp", own, p.device) {
			t.level = Warn // some other host may provide it
		}
		verb := "drops"
		if fate.Drop.Uncertain {
			verb, t.level = "may drop", Warn
		}
		chain := fate.Drop.Chain
		e.add("firewall", t.level, fmt.Sprintf("table %s, chain %s, %s %s", firewall.TableName(chain.Table), chain.Name, verb, t.what),
			rules.Remedy(t.packet, fate.Drop))
	}
	if len(passed) > 0 {
		e.ok("firewall", "passes %s", strings.Join(passed, ", "))
	}
}

func (e *exam) checkNAT(p path, translated bool) {
	subnet := p.clients
	switch {
	case translated:
		e.ok("nat", "%s is translated on %s", subnet, p.uplink)
	case p.planned:
		e.ok("nat", "`up` will masquerade %s", subnet)
	case !p.own.IsPrivate():
		e.ok("nat", "%s is public and needs none", subnet)
	default:
		// A warning only, since the next router may have a route back.
		protocol := map[family]string{ipv4: "ip", ipv6: "ip6"}[p.family]
		e.add("nat", Warn, fmt.Sprintf("nothing translates %s on %s, so answers come back only if the next router has a route to it", subnet, p.uplink),
			fmt.Sprintf("sudo nft 'add table inet hotspot; add chain inet hotspot out { type nat hook postrouting priority srcnat; }; "+
				"add rule inet hotspot out %[1]s saddr %[2]s %[1]s daddr != %[2]s masquerade'", protocol, subnet))
	}
}
