package analyze

import (
	"bufio"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/netstack/capture"
	"github.com/pemi-router/pemi-router/netstack/packet"
	"github.com/pemi-router/pemi-router/netstack/quic"
	"github.com/pemi-router/pemi-router/router/internal/datapath/classify"
	"github.com/pemi-router/pemi-router/router/internal/reporting/text"
)

const (
	// A clock that steps back by less than this is merely two interfaces or cores
	// writing out of order.
	maxDisorder = 100 * time.Millisecond
	// Two full datagrams of the smallest size that QUIC allows.
	mergedSize = 2 * 1200
	// A short header with the longest connection ID and one byte to spare.
	usefulSnap = 2 + quic.MaxConnectionID
)

type captureSource struct {
	*analysis
	frames *capture.Reader
	// latest is the date that corresponds to analysis.now.
	latest   time.Time
	repeats  repeats
	contents contents
	tunnels  map[string]wrapped

	// named counts the flows whose client Options.Clients told.
	named int

	unreadable     capture.LinkType
	unreadableSeen uint64
	// Counts of frames that deserve a warning.
	clockSteps, untimed, repeated, merged, clipped, cutOptions, resumed uint64
}

// wrapped counts the packets of one kind of tunnel, by whether they could be read.
type wrapped struct{ opened, closed uint64 }

func openCapture(a *analysis, in *bufio.Reader) (source, error) {
	frames, err := capture.NewReader(in)
	if err != nil {
		return nil, err
	}
	a.summary.Format = frames.Format()
	a.flows.bounds = bounds{mostAwake: maxAwake, mostAsleep: maxAsleep, silence: a.IdleTimeout}
	return &captureSource{analysis: a, frames: frames, tunnels: map[string]wrapped{}}, nil
}

func (s *captureSource) step() error {
	frame, err := s.frames.Next()
	if err != nil {
		return err
	}
	s.setClock(frame.Time)
	if frame.Tunnel != "" {
		count := s.tunnels[frame.Tunnel]
		if frame.IP == nil {
			count.closed++
		} else {
			count.opened++
		}
		s.tunnels[frame.Tunnel] = count
	}
	switch {
	case frame.IP == nil && frame.Tunnel != "":
		s.contents[tunnelled]++
		return nil
	case frame.IP == nil:
		s.contents[notIP]++
		if frame.Link.Check() != nil {
			s.unreadable = frame.Link
			s.unreadableSeen++
		}
		return nil
	}
	s.flows.age(s.now)
	var segment packet.TCP
	if udp, ok := packet.Parse(frame.IP); ok {
		s.summary.Datagrams++
		s.datagram(&udp)
		s.contents[wholeUDP]++
	} else if segment.Parse(frame.IP) {
		s.segment(&segment, &frame)
		s.contents[wholeTCP]++
	} else {
		s.contents[kindOf(frame.IP)]++
	}
	return nil
}

// setClock moves the analysis's clock, which never runs backwards, to date.
func (s *captureSource) setClock(date time.Time) {
	step := date.Sub(s.latest)
	switch {
	case date.IsZero():
		s.untimed++
		return
	case s.latest.IsZero():
	case step < -maxDisorder:
		s.clockSteps++
	case step < 0:
		return
	default:
		// A longer step ends every flow just the same, and might overflow.
		s.now += min(step, 2*s.IdleTimeout)
	}
	s.latest = date
}

func (s *captureSource) datagram(udp *packet.UDP) {
	k, from := keyOf(udp.Src, udp.Dst, false)
	t := s.flows.touch(k, s.now)
	if s.repeats.datagram(t.serial, udp, s.now) {
		if t.number != 0 {
			s.repeated++
		}
		return
	}
	if len(udp.Payload) < min(udp.Size, usefulSnap) {
		s.clipped++
	}

	p, feed := t.classifier.Observe(from, udp.Payload, udp.Size)
	switch t.classifier.Verdict() {
	case classify.NotQUIC:
		t.datagrams, t.bytes, t.run = [2]uint64{}, [2]uint64{}, nil
		return
	case classify.QUIC:
		if !feed {
			return // another protocol on the same tuple
		}
		if t.number == 0 {
			s.confirm(t, t.classifier.Version() != 0)
		}
		t.version = quic.VersionName(t.classifier.Version())
	}
	if t.datagrams == [2]uint64{} {
		t.first, t.date = s.now, s.latest
	}
	if feed && t.run == nil && s.isFromLAN(udp.Src, udp.Dst, p.Kind == engine.Initial, p.Kind == engine.Initial) != (t.ends[engine.LAN] == udp.Src) {
		t.swapSides()
	}
	p.From = t.sideOf(udp.Src)
	t.count(p.From, udp.Size)
	t.clock.packet(s.now, from)
	if feed {
		s.feed(t, p)
		if udp.Size >= mergedSize {
			s.merged++
		}
	}
}

// confirm makes t a flow, which may have been seen from its handshake on.
func (s *captureSource) confirm(t *tuple, handshake bool) {
	s.flows.confirm(t)
	if !handshake && s.flows.evicted[t.class()] > 0 {
		s.resumed++
	}
	if s.namesOneEnd(t.ends[0], t.ends[1]) {
		s.named++
	}
}

// isFromLAN guesses whether the client sent the first packet that the engine gets.
// That may be of the handshake, and then opens the connection or answers.
func (s *captureSource) isFromLAN(src, dst netip.AddrPort, opens, handshake bool) bool {
	const https = 443
	switch {
	case s.namesOneEnd(src, dst):
		return s.Clients.Contains(src.Addr())
	case (src.Port() == https) != (dst.Port() == https):
		return dst.Port() == https
	case handshake:
		return opens
	case src.Addr().IsPrivate() != dst.Addr().IsPrivate():
		return src.Addr().IsPrivate()
	}
	return src.Port() > dst.Port() // servers tend to have the lower port
}

func (s *captureSource) namesOneEnd(a, b netip.AddrPort) bool {
	return s.Clients.Contains(a.Addr()) != s.Clients.Contains(b.Addr())
}

func (s *captureSource) finish() error {
	if n := s.unreadableSeen; n > 0 && n == s.summary.Records {
		return s.unreadable.Check()
	} else if n > 0 {
		s.warn("%s could not be read: %v", text.Count(n, "frame"), s.unreadable.Check())
	}
	if s.summary.Flows == 0 {
		s.summary.Contents = s.contents.String()
	}
	if s.Clients.IsValid() && s.named == 0 && s.summary.listed() > 0 {
		s.warn("no flow has just one end in %s, so each flow's client was guessed", s.Clients)
	}
	s.warnOf(s.clockSteps, "time", "the capture's clock steps back %s; each step was taken as no time passing")
	s.warnOf(s.untimed, "frame", "the capture's clock gives no valid time stamp for %s, so round trips and losses cannot be trusted")
	if s.untimed == 0 {
		s.warnOf(s.summary.untimed, "flow", s.summary.clockFault+", so the round trips and losses of %s cannot be trusted; "+betterClock)
	}
	for _, name := range slices.Sorted(maps.Keys(s.tunnels)) {
		s.warnOf(s.tunnels[name].opened, "packet", "the analysis unwrapped %s from "+name+"; round trips include any delay in the tunnel")
		s.warnOf(s.tunnels[name].closed, "packet", "no IP packet could be read inside %s of "+name+"; capture on the access point's own interface")
	}
	s.warnOf(s.repeated, "packet", "second sightings of %s were skipped; it is best to capture on the LAN interface alone, with the router off")
	s.warnOf(s.merged, "datagram", "offload may have merged packets into %s, which hides them; see `ethtool -K IFACE gro off tx-udp-segmentation off`")
	s.warnOf(s.clipped, "datagram", "the snap length cut into the QUIC header of %s, so flows may be missed; capture with `-s 160` or more")
	s.warnOf(s.cutOptions, "packet", "the snap length cut into the TCP options of %s, so losses may be miscounted; capture with `-s 160` or more")
	s.warnOf(s.contents[brokenTCP], "packet", "the results leave out %s of TCP that came in fragments, cut short or merged beyond 64 kB; capture with `-s 160` or more")
	s.warnOf(s.summary.unseen, "TCP segment", "the capture lacks %s, which were not counted as lost; a busy host or mirror drops some")
	s.warnOf(s.summary.oneWay, "TCP connection", "the list leaves out %s in which only one end was heard; the capture must hold both directions")
	s.warnOf(s.resumed, "flow", "there were too many silent flows to keep all open, so up to %s may be listed a second time")
	s.warnOf(s.summary.Unanswered, "attempt", "the list leaves out %s to connect that drew no answer; the capture must hold both directions")
	return nil
}
