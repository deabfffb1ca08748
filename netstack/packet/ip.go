// Package packet reads and builds IPv4, IPv6, UDP, TCP and ICMP echo packets, on
// gVisor's headers. Nothing here allocates or keeps the bytes it is given.
package packet

import (
	"net/netip"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

const (
	protocolUDP    = uint8(header.UDPProtocolNumber)
	protocolICMPv4 = uint8(header.ICMPv4ProtocolNumber)
	protocolICMPv6 = uint8(header.ICMPv6ProtocolNumber)
)

// network is an IP header. IPv6 extension headers are not followed: such a
// packet has their number as its protocol.
type network struct {
	src, dst   netip.Addr
	protocol   uint8
	fragment   bool
	headerSize int
	size       int // of the whole packet, by its header
}

func (n *network) parse(b []byte) bool {
	switch header.IPVersion(b) {
	case header.IPv4Version:
		if len(b) < header.IPv4MinimumSize {
			return false
		}
		ip := header.IPv4(b)
		n.src = netip.AddrFrom4([4]byte(ip.SourceAddressSlice()))
		n.dst = netip.AddrFrom4([4]byte(ip.DestinationAddressSlice()))
		n.protocol, n.fragment = ip.Protocol(), ip.More() || ip.FragmentOffset() != 0
		n.headerSize, n.size = int(ip.HeaderLength()), int(ip.TotalLength())
		return n.headerSize >= header.IPv4MinimumSize && n.headerSize <= min(len(b), n.size)
	case header.IPv6Version:
		if len(b) < header.IPv6MinimumSize {
			return false
		}
		ip := header.IPv6(b)
		n.src = netip.AddrFrom16([16]byte(ip.SourceAddressSlice()))
		n.dst = netip.AddrFrom16([16]byte(ip.DestinationAddressSlice()))
		n.protocol = ip.NextHeader()
		n.headerSize, n.size = header.IPv6MinimumSize, header.IPv6MinimumSize+int(ip.PayloadLength())
		return true
	}
	return false
}

// Trim cuts off the padding that a link layer put behind an IP packet.
func Trim(b []byte) []byte {
	var n network
	if n.parse(b) && n.size < len(b) {
		return b[:n.size]
	}
	return b
}

// IsMulticast reports whether b is an IP packet to a multicast address.
func IsMulticast(b []byte) bool {
	var n network
	return n.parse(b) && n.dst.IsMulticast()
}

// appendIP appends a header and size zero bytes, and returns those bytes too.
func appendIP(b []byte, src, dst netip.Addr, protocol uint8, size int) (whole, payload []byte) {
	const hopLimit = 64
	headerSize := header.IPv6MinimumSize
	if src.Is4() {
		headerSize = header.IPv4MinimumSize
	}
	start := len(b)
	for range headerSize + size {
		b = append(b, 0)
	}
	if src.Is4() {
		ip := header.IPv4(b[start:])
		ip.Encode(&header.IPv4Fields{
			TotalLength: uint16(headerSize + size), Flags: header.IPv4FlagDontFragment,
			TTL: hopLimit, Protocol: protocol, SrcAddr: address(src), DstAddr: address(dst),
		})
		ip.SetChecksum(^ip.CalculateChecksum())
	} else {
		header.IPv6(b[start:]).Encode(&header.IPv6Fields{
			PayloadLength: uint16(size), TransportProtocol: tcpip.TransportProtocolNumber(protocol),
			HopLimit: hopLimit, SrcAddr: address(src), DstAddr: address(dst),
		})
	}
	return b, b[start+headerSize:]
}

// ecnBits are the lowest of the traffic class (RFC 3168).
const ecnBits = 2

// DSCP reads the code point of an IP packet that has been parsed.
func DSCP(b []byte) uint8 {
	if header.IPVersion(b) == header.IPv4Version {
		class, _ := header.IPv4(b).TOS()
		return class >> ecnBits
	}
	class, _ := header.IPv6(b).TOS()
	return class >> ecnBits
}

// SetDSCP gives one to a packet of ours.
func SetDSCP(b []byte, dscp uint8) {
	if header.IPVersion(b) != header.IPv4Version {
		header.IPv6(b).SetTOS(dscp<<ecnBits, 0)
		return
	}
	ip := header.IPv4(b)
	ip.SetTOS(dscp<<ecnBits, 0)
	renewChecksum(ip)
}

func renewChecksum(ip header.IPv4) {
	ip.SetChecksum(0)
	ip.SetChecksum(^ip.CalculateChecksum())
}

// resizeIP fits the header to b as part number index of a burst, and returns its size.
func resizeIP(b []byte, index int) int {
	offset := header.IPv6MinimumSize
	if header.IPVersion(b) == header.IPv4Version {
		ip := header.IPv4(b)
		offset = int(ip.HeaderLength())
		ip.SetTotalLength(uint16(len(b)))
		ip.SetID(ip.ID() + uint16(index))
		renewChecksum(ip)
	} else {
		header.IPv6(b).SetPayloadLength(uint16(len(b) - offset))
	}
	return offset
}

func address(a netip.Addr) tcpip.Address {
	if a.Is4() {
		return tcpip.AddrFrom4(a.As4())
	}
	return tcpip.AddrFrom16(a.As16())
}

// pseudoSum is the checksum of the pseudo-header of the IP packet b, whose
// transport part has size bytes.
func pseudoSum(b []byte, protocol uint8, size int) uint16 {
	addresses := b[12:header.IPv4MinimumSize]
	if header.IPVersion(b) == header.IPv6Version {
		addresses = b[8:header.IPv6MinimumSize]
	}
	return checksum.Checksum(addresses, checksum.Combine(uint16(protocol), uint16(size)))
}
