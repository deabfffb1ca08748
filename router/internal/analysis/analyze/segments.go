package analyze

import (
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/netstack/capture"
	"github.com/pemi-router/pemi-router/netstack/packet"
	"github.com/pemi-router/pemi-router/router/internal/datapath/classify"
)

// stream is what it takes to read one TCP connection from a capture. Its arrays are
// indexed by the sender's side.
type stream struct {
	sizes   segmentSizes
	vantage [2]vantage
	opened  bool
	fin     [2]bool
}

// vantage keeps second sightings in one direction from passing for retransmissions.
type vantage struct {
	// Only the interface that showed the flow first counts, until it falls silent:
	// offload cuts the same bytes differently on each.
	place uint64
	until engine.Time
	// A mirror that shows one packet twice shows most of them twice.
	first, again positions
}

func (v *vantage) watches(place uint64, now engine.Time) bool {
	if place != v.place && now < v.until {
		return false
	}
	v.place, v.until = place, now+time.Second
	return true
}

func (v *vantage) doubles(p *packet.TCP, repeat bool) bool {
	if !repeat {
		v.first.add(p)
		return false
	}
	v.again.add(p)
	return v.again.count > v.first.count/3
}

// positions counts packets, but a run of duplicate ACKs as one.
type positions struct {
	count uint64
	last  [2]uint32
}

func (c *positions) add(p *packet.TCP) {
	if at := [2]uint32{p.Seq, p.Ack}; at != c.last || c.count == 0 {
		c.count, c.last = c.count+1, at
	}
}

// segment takes a TCP packet, which may be several segments that were merged.
func (s *captureSource) segment(p *packet.TCP, frame *capture.Frame) {
	k, end := keyOf(p.Src, p.Dst, true)
	opens := p.Flags&(packet.SYN|packet.ACK) == packet.SYN
	if old := s.flows.tuples[k]; old != nil && opens && (old.number != 0 || old.closed) {
		s.flows.remove(old) // the port is used again
	}
	t := s.flows.touch(k, s.now)
	if t.stream == nil {
		t.stream, t.date = &stream{opened: p.Flags&packet.SYN != 0}, s.latest
		if s.isFromLAN(p.Src, p.Dst, opens, p.Flags&packet.SYN != 0) != (t.ends[engine.LAN] == p.Src) {
			t.swapSides()
		}
	}
	from := t.sideOf(p.Src)
	if v := &t.stream.vantage[from]; !v.watches(frame.Place, s.now) || v.doubles(p, s.repeats.segment(t.serial, p, s.now)) {
		s.repeated++
		return
	}
	t.clock.packet(s.now, end)
	if optionsCut(p, frame.IP) && from == engine.LAN {
		s.cutOptions++
	}
	size := t.stream.sizes.of(from, p)
	for i := 0; i == 0 || i*size < p.Size; i++ {
		segment := classify.Segment(from, p, size, i)
		s.summary.Segments++
		t.count(from, segment.Size)
		s.feedSegment(t, &segment)
	}
	if t.number == 0 && t.size() > 0 && t.datagrams[from^1] > 0 {
		s.confirm(t, t.stream.opened)
	}
	t.stream.fin[from] = t.stream.fin[from] || p.Flags&packet.FIN != 0
	t.closed = t.closed || p.Flags&packet.RST != 0 || t.stream.fin == [2]bool{true, true}
}

// optionsCut reports that the snap length ended ip within its TCP options.
func optionsCut(p *packet.TCP, ip []byte) bool {
	return len(ip) == len(p.Headers) && len(ip)+p.Size < ipLength(ip)
}

func ipLength(ip []byte) int {
	if header.IPVersion(ip) == header.IPv4Version {
		return int(header.IPv4(ip).TotalLength())
	}
	return header.IPv6MinimumSize + int(header.IPv6(ip).PayloadLength())
}
