package analyze

import (
	"cmp"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/netstack/packet"
)

const (
	ethernetMTU = 1500
	// leastFull is a full segment on IPv6's smallest MTU, less a margin for options.
	leastFull      = 1180
	timestampsSize = 12
	mostVotes      = 8
)

// segmentSize finds where offload joined one side's segments, which no capture
// records. The handshake gives only a limit, since a sender may stay below it.
type segmentSize struct {
	// offered is the receiver's MSS, or zero if its SYN was missed.
	offered int
	// most is the longest payload that can be a single segment.
	most int
	// size divides most of the lengths that should be whole segments, by so many votes.
	size, votes int
	acked       uint32
}

// of returns the size of the segments in t, which is more than zero.
func (m *segmentSize) of(t *packet.TCP) int {
	const ipv4Headers, ipv6Headers = 40, 60
	headers := ipv6Headers
	if t.Src.Addr().Is4() {
		headers = ipv4Headers
	}
	if m.most = cmp.Or(m.offered, ethernetMTU-headers); t.TSval != 0 {
		m.most -= timestampsSize
	}
	// A sender pushes what is left over at the end of a write.
	if t.Flags&(packet.PSH|packet.FIN) == 0 {
		m.vote(t.Size)
	}
	if t.Size <= m.most || m.size == 0 {
		return m.most
	}
	return m.size
}

// reply takes a segment from the receiver, whose ACKs step over whole segments.
func (m *segmentSize) reply(t *packet.TCP) {
	const leastMSS = 88 // as in Linux
	if t.Flags&packet.SYN != 0 && t.MSS >= leastMSS {
		m.offered = int(t.MSS)
	}
	if step := t.Ack - m.acked; step < 1<<16 {
		m.vote(int(step))
	}
	m.acked = t.Ack
}

func (m *segmentSize) vote(length int) {
	least := min(leastFull, m.most/2)
	switch {
	case length < least || least == 0:
	case m.size != 0 && length%m.size == 0:
		m.votes = min(m.votes+1, mostVotes)
	case m.votes > 0:
		m.votes--
	default:
		for parts := (length + m.most - 1) / m.most; length/parts >= min(leastFull, m.most); parts++ {
			if length%parts == 0 {
				m.size = length / parts
				return
			}
		}
	}
}

// segmentSizes is indexed by the sender's side.
type segmentSizes [2]segmentSize

func (m *segmentSizes) of(from engine.Side, t *packet.TCP) int {
	m[from^1].reply(t)
	return m[from].of(t)
}
