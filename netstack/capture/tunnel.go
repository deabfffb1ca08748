package capture

import (
	"encoding/binary"

	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// maxNesting bounds the tunnels that are opened around one packet.
const maxNesting = 4

// IANA's protocol numbers.
const (
	protocolIPv4     = 4
	protocolUDP      = 17
	protocolIPv6     = 41
	protocolFragment = 44
	protocolGRE      = 47
	protocolESP      = 50
	protocolEtherIP  = 97
	protocolL2TP     = 115
)

// unwrap replaces the frame's packet with the one that it carries, if it is of a
// tunnel. Routers and switches mirror their traffic that way.
func (f *Frame) unwrap() {
	for range maxNesting {
		name, inner := openTunnel(f.IP)
		if name == "" {
			return
		}
		f.Tunnel, f.IP = name, ipOnly(inner)
	}
}

// openTunnel names the tunnel that ip belongs to, if any. inner is nil if it
// cannot be read.
func openTunnel(ip []byte) (name string, inner []byte) {
	switch protocol, payload := transport(ip); protocol {
	case protocolIPv4, protocolIPv6:
		return "IP in IP", payload
	case protocolGRE:
		return gre(payload)
	case protocolEtherIP:
		return "EtherIP", ethernet(after(payload, 2))
	case protocolESP:
		return "ESP", nil
	case protocolL2TP:
		return "L2TP", nil
	case protocolUDP:
		if len(payload) >= header.UDPMinimumSize {
			return overUDP(header.UDP(payload).DestinationPort(), payload[header.UDPMinimumSize:])
		}
	}
	return "", nil
}

// transport returns what follows the IP header, and zero for a later fragment. A
// wrapped frame of full size is always fragmented, but its first fragment has every
// header, and so serves as a short snap length would.
func transport(ip []byte) (protocol uint8, payload []byte) {
	switch version := header.IPVersion(ip); {
	case version == header.IPv4Version && len(ip) >= header.IPv4MinimumSize:
		if v4 := header.IPv4(ip); v4.FragmentOffset() == 0 {
			return v4.Protocol(), after(ip, int(v4.HeaderLength()))
		}
	case version == header.IPv6Version && len(ip) >= header.IPv6MinimumSize:
		protocol, payload = header.IPv6(ip).NextHeader(), ip[header.IPv6MinimumSize:]
		// Linux puts an encapsulation limit (RFC 2473) in a destination option.
		const destinationOptions, unit = 60, 8
		for len(payload) >= unit {
			switch {
			case protocol == destinationOptions:
				protocol, payload = payload[0], after(payload, unit*(1+int(payload[1])))
			case protocol == protocolFragment && header.IPv6Fragment(payload).FragmentOffset() == 0:
				protocol, payload = payload[0], payload[unit:]
			default:
				return protocol, payload
			}
		}
		return protocol, payload
	}
	return 0, nil
}

// gre reads RFC 2784 with RFC 2890's fields, and draft-foschiano-erspan-03.
func gre(b []byte) (name string, inner []byte) {
	const hasChecksum, hasKey, hasSequence = 0x80, 0x20, 0x10
	if len(b) < 4 {
		return "GRE", nil
	}
	payload := b[4:]
	for _, field := range [...]byte{hasChecksum, hasKey, hasSequence} {
		if b[0]&field != 0 {
			payload = after(payload, 4)
		}
	}
	switch binary.BigEndian.Uint16(b[2:]) {
	case 0x88be:
		if b[0]&hasSequence != 0 { // type II; type I has no header
			payload = after(payload, 8)
		}
		return "ERSPAN", ethernet(payload)
	case 0x22eb:
		return "ERSPAN", erspan3(payload)
	case 0x6400:
		return "EoIP", ethernet(payload)
	}
	return "GRE", byEtherType(b[2:], payload)
}

func erspan3(b []byte) []byte {
	const size, hasSubheader, ipFrame = 12, 0x01, 2
	if len(b) < size {
		return nil
	}
	frame := after(b, size+8*int(b[11]&hasSubheader))
	if b[10]>>2&0x1f == ipFrame {
		return frame
	}
	return ethernet(frame)
}

// overUDP knows TZSP and VXLAN on any port by their headers and the IP packet
// behind them. The others need their ports too, which a client may have by chance.
func overUDP(port uint16, b []byte) (name string, inner []byte) {
	if len(b) < 8 {
		return "", nil
	}
	switch version, kind := b[0], b[1]; {
	case version == 1 && kind <= 1 && b[2] == 0: // a received or a sent frame
		if inner = ipOnly(tzsp(b)); inner != nil || port == 37008 {
			return "TZSP", inner
		}
	case b[0] == 0x08 && b[7] == 0 && (port == 4789 || b[1]|b[2]|b[3] == 0): // RFC 7348
		if inner = ipOnly(ethernet(b[8:])); inner != nil || port == 4789 {
			return "VXLAN", inner
		}
	}
	switch {
	case port == 6081 && b[0]>>6 == 0 && b[1]&0x3f == 0 && b[7] == 0: // RFC 8926
		return "Geneve", byEtherType(b[2:], after(b, 8+4*int(b[0]&0x3f)))
	case port == 4754 && b[0]&0x4f == 0 && b[1] == 0: // RFC 8086
		return gre(b)
	case port == 5247 && b[0] == 0 && b[3]&0x07 == 0: // RFC 5415
		return "CAPWAP", ethernet(after(b, 4*int(b[1]>>3)))
	case port == 2152 && b[0]>>4 == 3 && b[1] == 0xff:
		return "GTP", nil
	case port == 6343 && binary.BigEndian.Uint32(b) == 5:
		return "sFlow", nil
	}
	return "", nil
}

// tzsp skips the tags behind the header. Each has a length, but for two.
func tzsp(b []byte) []byte {
	const padding, end, ethernetFrame, wifiFrame = 0, 1, 1, 18
	if b[3] != ethernetFrame && b[3] != wifiFrame {
		return nil
	}
	for tags := b[4:]; len(tags) >= 2; {
		switch tags[0] {
		case end:
			return ethernet(tags[1:])
		case padding:
			tags = tags[1:]
		default:
			tags = after(tags, 2+int(tags[1]))
		}
	}
	return nil
}
