package packet

import (
	"bytes"
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

var families = [][2]netip.AddrPort{
	{netip.MustParseAddrPort("192.0.2.1:443"), netip.MustParseAddrPort("10.0.0.2:50000")},
	{netip.MustParseAddrPort("[2001:db8::1]:443"), netip.MustParseAddrPort("[fd00::2]:50000")},
}

func TestUDPRoundTrip(t *testing.T) {
	for _, ends := range families {
		for _, payload := range [][]byte{{}, []byte("odd"), bytes.Repeat([]byte{0xff}, 1200)} {
			b := AppendUDP(nil, ends[0], ends[1], payload)
			udp, ok := Parse(b)
			if !ok || udp.Src != ends[0] || udp.Dst != ends[1] || !bytes.Equal(udp.Payload, payload) || udp.Size != len(payload) {
				t.Fatalf("Parse(%x) = %+v, %v", b, udp, ok)
			}
			h := header.UDP(udp.Headers[len(udp.Headers)-header.UDPMinimumSize:])
			if !h.IsChecksumValid(address(ends[0].Addr()), address(ends[1].Addr()), checksum.Checksum(payload, 0)) {
				t.Errorf("%x has a wrong UDP checksum", b)
			}
			if padded := append(slices.Clone(b), 0, 0, 0); !bytes.Equal(Trim(padded), b) {
				t.Errorf("Trim(%x) left the padding", padded)
			}
		}
	}
}

func TestTruncatedPayloadKeepsItsSize(t *testing.T) {
	udp, ok := Parse(AppendUDP(nil, families[0][0], families[0][1], make([]byte, 1200))[:68])
	if !ok || len(udp.Payload) != 40 || udp.Size != 1200 {
		t.Errorf("got %d of %d bytes, %v; want 40 of 1200", len(udp.Payload), udp.Size, ok)
	}
}

func TestParseRefuses(t *testing.T) {
	for _, c := range []struct {
		name           string
		family, offset int
		value          byte
	}{
		{"first fragment", 0, 6, 0x20},
		{"later fragment", 0, 7, 1},
		{"TCP", 0, 9, 6},
		{"header shorter than the minimum", 0, 0, 0x44},
		{"header longer than the packet", 0, 0, 0x4f},
		{"UDP longer than IP", 0, 24, 1},
		{"UDP shorter than its header", 0, 25, 7},
		{"IP version 5", 0, 0, 0x55},
		{"fragment header", 1, 6, 44},
	} {
		b := AppendUDP(nil, families[c.family][0], families[c.family][1], []byte("payload"))
		b[c.offset] = c.value
		if udp, ok := Parse(b); ok {
			t.Errorf("%s: parsed as %+v", c.name, udp)
		}
	}
}

func TestEchoRoundTrip(t *testing.T) {
	for _, ends := range families {
		for _, reply := range []bool{false, true} {
			want := Echo{Src: ends[0].Addr(), Dst: ends[1].Addr(), Reply: reply, ID: 7, Sequence: 9, Data: []byte("cookie!")}
			b := AppendEcho(nil, want)
			if got, ok := ParseEcho(b); !ok || !reflect.DeepEqual(got, want) {
				t.Errorf("ParseEcho = %+v, %v; want %+v", got, ok, want)
			}
			message, pseudo := b[header.IPv4MinimumSize:], uint16(0)
			if want.Src.Is6() {
				message = b[header.IPv6MinimumSize:]
				pseudo = header.PseudoHeaderChecksum(header.ICMPv6ProtocolNumber, address(want.Src), address(want.Dst), uint16(len(message)))
			}
			if checksum.Checksum(message, pseudo) != 0xffff {
				t.Errorf("%x has a wrong ICMP checksum", b)
			}
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, ends := range families {
		f.Add(AppendUDP(nil, ends[0], ends[1], []byte("payload")))
		f.Add(AppendEcho(nil, Echo{Src: ends[0].Addr(), Dst: ends[1].Addr(), Reply: true, Data: []byte("data")}))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		b := Trim(slices.Clone(input))
		before, isUDP := Parse(input)
		_, isEcho := ParseEcho(input)
		after, ok := Parse(b)
		if isUDP && isEcho || ok != isUDP || after.Src != before.Src || !bytes.Equal(after.Payload, before.Payload) {
			t.Errorf("read as %+v, %v (echo %v), then as %+v, %v", before, isUDP, isEcho, after, ok)
		}
	})
}
