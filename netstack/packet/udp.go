package packet

import (
	"net/netip"

	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// UDP is a datagram. Its slices borrow from the packet.
type UDP struct {
	Src, Dst netip.AddrPort
	// Headers holds the IP and UDP headers.
	Headers []byte
	// Payload is shorter than Size if a capture cut the packet off.
	Payload []byte
	Size    int
}

// Parse reads an IP packet, and reports whether it is an unfragmented UDP
// datagram. Checksums are left for the receiver to verify.
func Parse(b []byte) (UDP, bool) {
	var n network
	if !n.parse(b) || n.protocol != protocolUDP || n.fragment {
		return UDP{}, false
	}
	start := n.headerSize + header.UDPMinimumSize
	if len(b) < start {
		return UDP{}, false
	}
	udp := header.UDP(b[n.headerSize:])
	end := n.headerSize + int(udp.Length())
	if end < start || end > n.size {
		return UDP{}, false
	}
	return UDP{
		Src:     netip.AddrPortFrom(n.src, udp.SourcePort()),
		Dst:     netip.AddrPortFrom(n.dst, udp.DestinationPort()),
		Headers: b[:start],
		Payload: b[start:min(end, len(b))],
		Size:    end - start,
	}, true
}

// AppendUDP appends a datagram with correct checksums to b.
func AppendUDP(b []byte, src, dst netip.AddrPort, payload []byte) []byte {
	start := len(b)
	b, udp := appendIP(b, src.Addr(), dst.Addr(), protocolUDP, header.UDPMinimumSize+len(payload))
	header.UDP(udp).SetSourcePort(src.Port())
	header.UDP(udp).SetDestinationPort(dst.Port())
	copy(udp[header.UDPMinimumSize:], payload)
	Resize(b[start:], 0)
	sum := ^checksum.Checksum(udp, 0)
	if sum == 0 {
		sum = 0xffff // zero would mean that there is none (RFC 768)
	}
	header.UDP(udp).SetChecksum(sum)
	return b
}

// Resize mends b, which holds the headers of a burst and then its segments from
// number index on. It sets the lengths and the IPv4 identifier as the kernel
// does when it splits a burst, and leaves the UDP checksum partial, for the
// kernel or the network card to finish. It returns where the UDP header starts.
func Resize(b []byte, index int) int {
	offset := resizeIP(b, index)
	udp := header.UDP(b[offset:])
	udp.SetLength(uint16(len(udp)))
	udp.SetChecksum(pseudoSum(b, protocolUDP, len(udp)))
	return offset
}
