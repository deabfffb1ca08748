package capture

import (
	"bytes"
	"encoding/binary"
	"fmt"
)

// LinkType is a number from tcpdump's list of link-layer header types.
type LinkType uint16

const captureOnInterface = "capture on the access point's own interface, as `tcpdump -i wlan0` does"

// links holds the types that can be read, which have a strip function, and
// common ones that cannot. strip returns what follows the link's headers, or
// nil if they announce something other than IP.
var links = map[LinkType]struct {
	strip func(frame []byte) []byte
	name  string
}{
	0:   {strip: loopback},
	1:   {strip: ethernet},
	9:   {strip: ppp},
	12:  {strip: raw}, // DLT_RAW on most systems,
	14:  {strip: raw}, // and on OpenBSD
	50:  {strip: ppp}, // in HDLC framing
	51:  {strip: pppoe},
	101: {strip: raw},
	108: {strip: loopback},
	113: {strip: cooked},
	204: {strip: pppWithDirection},
	228: {strip: raw},
	229: {strip: raw},
	276: {strip: cooked2},

	105: {name: "802.11 radio frames"},
	119: {name: "802.11 radio frames with Prism headers"},
	127: {name: "802.11 radio frames with radiotap headers"},
	163: {name: "802.11 radio frames with AVS headers"},
	192: {name: "frames with PPI headers"},
	187: {name: "Bluetooth"},
	201: {name: "Bluetooth"},
	189: {name: "USB"},
	220: {name: "USB"},
	249: {name: "USB"},
	239: {name: "netfilter's log"},
	253: {name: "netlink messages"},
	258: {name: "Apple's pktap"},
}

// Check returns an error that names the link type, unless it can be read.
func (l LinkType) Check() error {
	switch link := links[l]; {
	case link.strip != nil:
		return nil
	case link.name != "":
		return fmt.Errorf("link type %d (%s) is not supported; %s", l, link.name, captureOnInterface)
	}
	return fmt.Errorf("link type %d is not supported; %s", l, captureOnInterface)
}

// place is the direction in which a Linux cooked frame crossed its interface and,
// in version 2, that interface's index.
func (l LinkType) place(frame []byte) uint64 {
	switch {
	case l == 113 && len(frame) >= 16:
		return uint64(frame[1])
	case l == 276 && len(frame) >= 20:
		return uint64(binary.BigEndian.Uint32(frame[4:]))<<8 | uint64(frame[10])
	}
	return 0
}

func ipOnly(b []byte) []byte {
	if len(b) == 0 || b[0]>>4 != 4 && b[0]>>4 != 6 {
		return nil
	}
	return b
}

// after returns what follows the first n bytes.
func after(b []byte, n int) []byte { return b[min(n, len(b)):] }

func raw(frame []byte) []byte { return frame }

// The address family's value and byte order vary by system, so the IP version
// decides instead.
func loopback(frame []byte) []byte { return after(frame, 4) }

func ethernet(frame []byte) []byte {
	if etherType, ok := wifiData(frame); ok {
		return byEtherType(etherType, etherType[2:])
	}
	if len(frame) < 14 {
		return nil
	}
	return byEtherType(frame[12:], frame[14:])
}

// wifiData returns an 802.11 data frame from its EtherType on. Windows' pktmon
// writes these, decrypted, into files that say Ethernet. The six bytes of the
// LLC/SNAP header tell them from Ethernet frames.
func wifiData(frame []byte) (rest []byte, ok bool) {
	const isData, hasQoS, bothWays, hasHTControl, cipherHeader = 0x08, 0x80, 0x03, 0x80, 8
	if len(frame) < 2 || frame[0]&0x0f != isData {
		return nil, false
	}
	size := 24
	if frame[1]&bothWays == bothWays {
		size += 6 // a fourth address
	}
	if frame[0]&hasQoS != 0 {
		if size += 2; frame[1]&hasHTControl != 0 {
			size += 4
		}
	}
	for _, start := range [...]int{size, size + cipherHeader} {
		if rest, ok = bytes.CutPrefix(after(frame, start), []byte("\xaa\xaa\x03\x00\x00\x00")); ok && len(rest) >= 2 {
			return rest, true
		}
	}
	return nil, false
}

func cooked(frame []byte) []byte {
	if len(frame) < 16 {
		return nil
	}
	return byEtherType(frame[14:], frame[16:])
}

func cooked2(frame []byte) []byte {
	if len(frame) < 20 {
		return nil
	}
	return byEtherType(frame, frame[20:])
}

func byEtherType(etherType, payload []byte) []byte {
	for {
		switch binary.BigEndian.Uint16(etherType) {
		case 0x0800, 0x86dd:
			return payload
		case 0x6558: // a bridged frame in a tunnel
			if len(payload) < 14 {
				return nil
			}
			etherType, payload = payload[12:], payload[14:]
		case 0x8864:
			return pppoe(payload)
		case 0x8100, 0x88a8, 0x9100: // VLAN tags, which may be stacked
			if len(payload) < 4 {
				return nil
			}
			etherType, payload = payload[2:], payload[4:]
		default:
			return nil
		}
	}
}

func pppoe(frame []byte) []byte { return ppp(after(frame, 6)) }

func pppWithDirection(frame []byte) []byte { return ppp(after(frame, 1)) }

// The address and control bytes, and the protocol's leading zero, may each be
// left out (RFC 1661, Sections 6.5 and 6.6).
func ppp(frame []byte) []byte {
	if len(frame) >= 2 && frame[0] == 0xff && frame[1] == 0x03 {
		frame = frame[2:]
	}
	if len(frame) > 0 && frame[0] == 0 {
		frame = frame[1:]
	}
	if len(frame) > 0 && (frame[0] == 0x21 || frame[0] == 0x57) {
		return frame[1:]
	}
	return nil
}
