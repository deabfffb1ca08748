package packet

import (
	"net/netip"

	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// Echo is an ICMP or ICMPv6 echo message, by the family of its addresses.
type Echo struct {
	Src, Dst     netip.Addr
	Reply        bool
	ID, Sequence uint16
	Data         []byte
}

// An echo is laid out alike in both families, but for its type numbers and
// what its checksum covers, so ICMPv4's accessors serve for both.
func echoNumbers(addr netip.Addr) (protocol uint8, request, reply header.ICMPv4Type) {
	if addr.Is4() {
		return protocolICMPv4, header.ICMPv4Echo, header.ICMPv4EchoReply
	}
	return protocolICMPv6, header.ICMPv4Type(header.ICMPv6EchoRequest), header.ICMPv4Type(header.ICMPv6EchoReply)
}

// AppendEcho appends e to b as an IP packet.
func AppendEcho(b []byte, e Echo) []byte {
	protocol, kind, reply := echoNumbers(e.Src)
	if e.Reply {
		kind = reply
	}
	start := len(b)
	b, message := appendIP(b, e.Src, e.Dst, protocol, header.ICMPv4MinimumSize+len(e.Data))
	icmp := header.ICMPv4(message)
	icmp.SetType(kind)
	icmp.SetIdent(e.ID)
	icmp.SetSequence(e.Sequence)
	copy(icmp.Payload(), e.Data)
	var pseudo uint16
	if protocol == protocolICMPv6 {
		pseudo = pseudoSum(b[start:], protocol, len(message))
	}
	icmp.SetChecksum(^checksum.Checksum(message, pseudo))
	return b
}

// ParseEcho reads an IP packet, and reports whether it is a whole echo
// message. The data borrows from b.
func ParseEcho(b []byte) (Echo, bool) {
	var n network
	if !n.parse(b) || n.fragment || n.size > len(b) || n.size < n.headerSize+header.ICMPv4MinimumSize {
		return Echo{}, false
	}
	protocol, request, reply := echoNumbers(n.src)
	icmp := header.ICMPv4(b[n.headerSize:n.size])
	if n.protocol != protocol || icmp.Type() != request && icmp.Type() != reply {
		return Echo{}, false
	}
	return Echo{
		Src: n.src, Dst: n.dst, Reply: icmp.Type() == reply,
		ID: icmp.Ident(), Sequence: icmp.Sequence(), Data: icmp.Payload(),
	}, true
}
