package quic_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/pemi-router/pemi-router/netstack/quic"
	"github.com/pemi-router/pemi-router/netstack/quic/quictest"
)

func TestEveryTypeOfEveryVersionParses(t *testing.T) {
	for _, version := range []uint32{quic.Version1, quic.Version2, 0xff00001d, 0xfaceb002, 0x51303530} {
		for _, kind := range []quic.Type{quic.Initial, quic.ZeroRTT, quic.Handshake, quic.Retry} {
			end, _ := quictest.Connection(uint64(version))
			end.Version, end.Grease = version, true
			h, ok := quic.Parse(end.Long(kind, 100), 100)
			if !ok || !h.Known || h.Type != kind || h.Version != version || !bytes.Equal(h.Destination, end.Peer) || !bytes.Equal(h.Source, end.Own) {
				t.Errorf("type %d of %s: got %+v, %v", kind, quic.VersionName(version), h, ok)
			}
		}
	}
}

// The type numbers are those of RFC 9369, Section 3.2.
func TestVersion2RotatesTheTypes(t *testing.T) {
	end, _ := quictest.Connection(1)
	end.Version = quic.Version2
	b := end.Long(quic.Handshake, 100)
	for first, want := range map[byte]quic.Type{0xc0: quic.Retry, 0xe0: quic.ZeroRTT, 0xf0: quic.Handshake} {
		b[0] = first
		if h, _ := quic.Parse(b, len(b)); h.Type != want {
			t.Errorf("first byte %#x: type %d, want %d", first, h.Type, want)
		}
	}
}

type sample struct {
	name      string
	payload   []byte
	size      int // zero for the payload's own
	kind      quic.Type
	handshake bool
	bad       bool
}

func samples() []sample {
	end, _ := quictest.Connection(1)
	initial, handshake := end.Long(quic.Initial, 200), end.Long(quic.Handshake, 300)
	scone := []byte{0xc5, 0xef, 0x7d, 0xc0, 0xfd, 0, 0}
	google := append([]byte("\xc3Q046\x50connecti"), make([]byte, 30)...)
	return []sample{
		{name: "short", payload: end.Short(21)},
		{name: "short, too small to protect", payload: end.Short(20), bad: true},
		{name: "empty", bad: true},
		{name: "coalesced", payload: slices.Concat(initial, handshake, end.Short(50)), kind: quic.Initial, handshake: true},
		{name: "zeros after the packet", payload: slices.Concat(initial, make([]byte, 1000)), kind: quic.Initial},
		{name: "rubbish after the packet", payload: slices.Concat(initial, handshake[:40]), kind: quic.Initial},
		{name: "length beyond the datagram", payload: initial[:199], bad: true},
		{name: "cut off by a capture", payload: initial[:30], size: 1200, kind: quic.Initial},
		{name: "cut off before the length", payload: initial[:19], size: 1200, kind: quic.Initial},
		{name: "ends before the length", payload: initial[:19], bad: true},
		{name: "huge token", payload: slices.Concat(initial[:19], bytes.Repeat([]byte{0xff}, 100)), bad: true},
		{name: "version negotiation", payload: end.Long(quic.VersionNegotiation, 27), kind: quic.VersionNegotiation},
		{name: "half a version", payload: end.Long(quic.VersionNegotiation, 25), bad: true},
		{name: "SCONE, then short", payload: slices.Concat(scone, end.Short(50))},
		{name: "SCONE, then long", payload: slices.Concat(scone, handshake), kind: quic.Handshake, handshake: true},
		{name: "SCONE alone", payload: scone, bad: true},
		{name: "Q046", payload: google, kind: quic.Initial},
	}
}

func TestDatagrams(t *testing.T) {
	for _, s := range samples() {
		h, ok := quic.Parse(s.payload, max(s.size, len(s.payload)))
		if ok == s.bad || ok && (h.Type != s.kind || h.HasHandshake != s.handshake) {
			t.Errorf("%s: got %+v, %v", s.name, h, ok)
		}
	}
}

func TestSpinBit(t *testing.T) {
	for first, want := range map[byte]bool{0x5f: false, 0x60: true, 0x20: true} {
		if h, _ := quic.Parse([]byte{first}, 100); h.Spin != want {
			t.Errorf("first byte %#x: spin = %v, want %v", first, h.Spin, want)
		}
	}
}

func TestVersionName(t *testing.T) {
	for version, want := range map[uint32]string{
		0: "", 1: "v1", 0x6b3343cf: "v2", 0x709a50c4: "v2-draft", 0xff00001d: "draft-29",
		0xfaceb002: "mvfst-02", 0x51303436: "Q046", 0x54303531: "T051", 0x1a2a3a4a: "0x1a2a3a4a",
	} {
		if got := quic.VersionName(version); got != want {
			t.Errorf("VersionName(%#x) = %q, want %q", version, got, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, s := range samples() {
		f.Add(s.payload, uint16(len(s.payload)/2))
	}
	f.Fuzz(func(t *testing.T, payload []byte, snap uint16) {
		whole, ok := quic.Parse(payload, len(payload))
		if ok && whole.Known && max(len(whole.Destination), len(whole.Source)) > quic.MaxConnectionID {
			t.Errorf("accepted an oversized connection ID: %+v", whole)
		}
		cut, cutOK := quic.Parse(payload[:min(int(snap), len(payload))], len(payload))
		if ok && cutOK && (cut.Type != whole.Type || cut.Version != whole.Version) {
			t.Errorf("cut to %d bytes it reads as %+v, whole as %+v", snap, cut, whole)
		}
	})
}
