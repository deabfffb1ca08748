package analyze

import (
	"strings"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/pemi-router/pemi-router/router/internal/reporting/text"
)

// contents counts what a capture holds, to describe one that has no QUIC flow.
type contents [len(contentNames)]uint64

const (
	wholeUDP = iota
	brokenUDP
	wholeTCP
	brokenTCP
	icmp
	tunnelled
	otherIP
	notIP
)

var contentNames = [...]struct{ noun, remark string }{
	wholeUDP:  {"UDP datagram", " of no QUIC flow"},
	brokenUDP: {"UDP packet", " that came in fragments or cut short"},
	wholeTCP:  {"TCP segment", ""},
	brokenTCP: {"TCP packet", " that came in fragments or cut short"},
	icmp:      {"ICMP message", ""},
	tunnelled: {"packet", " of a tunnel that could not be read"},
	otherIP:   {"IP packet", " of another kind"},
	notIP:     {"frame", " with no IP packet that could be read"},
}

// kindOf names a frame's IP packet that is no whole UDP datagram or TCP segment.
func kindOf(ip []byte) int {
	var protocol uint8
	switch version := header.IPVersion(ip); {
	case version == header.IPv4Version && len(ip) >= header.IPv4MinimumSize:
		protocol = header.IPv4(ip).Protocol()
	case version == header.IPv6Version && len(ip) >= header.IPv6MinimumSize:
		protocol = header.IPv6(ip).NextHeader()
	default:
		return notIP
	}
	switch protocol { // IANA's protocol numbers
	case 17:
		return brokenUDP
	case 6:
		return brokenTCP
	case 1, 58:
		return icmp
	}
	return otherIP
}

func (c *contents) String() string {
	var parts []string
	for kind, count := range c {
		if count > 0 {
			parts = append(parts, text.Count(count, contentNames[kind].noun)+contentNames[kind].remark)
		}
	}
	return strings.Join(parts, ", ")
}
