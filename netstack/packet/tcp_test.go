package packet

import (
	"bytes"
	"slices"
	"testing"

	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"
)

func TestTCPRoundTrip(t *testing.T) {
	for _, ends := range families {
		want := TCP{
			Src: ends[0], Dst: ends[1], Seq: 1<<32 - 1, Ack: 7, Flags: ACK | ECE | AE, Window: 9, Payload: []byte("odd"),
			Options: Options{TSval: 1, TSecr: 2, Blocks: 2, SACK: [4][2]uint32{{10, 20}, {30, 40}}},
		}
		b := AppendTCP(nil, &want)
		var got TCP
		if !got.Parse(b) || got.Options != want.Options || got.Size != 3 || !bytes.Equal(AppendTCP(nil, &got), b) || got.Flags != want.Flags {
			t.Fatalf("Parse(%x) = %+v", b, got)
		}
		transport := header.TCP(b[resizeIP(slices.Clone(b), 0):])
		if !transport.IsChecksumValid(address(ends[0].Addr()), address(ends[1].Addr()), checksum.Checksum(want.Payload, 0), 3) {
			t.Errorf("%x has a wrong checksum", b)
		}
		if !got.Parse(b[:len(b)-10]) || got.Size != 3 || len(got.Payload) != 0 || got.TSval != 1 {
			t.Errorf("cut off within its options: %+v", got)
		}
		if n := testing.AllocsPerRun(10, func() { got.Parse(b) }); n != 0 {
			t.Errorf("Parse allocates %v times", n)
		}
	}
}

// gVisor's parser stops at a known option of a wrong length, where ours steps over it.
func FuzzTCPOptions(f *testing.F) {
	f.Add([]byte{1, 1, 8, 10, 0, 0, 0, 1, 0, 0, 0, 2, 1, 1, 5, 10, 0, 0, 0, 3, 0, 0, 0, 4})
	f.Add([]byte{2, 4, 5, 180, 5, 0, 0, 0})
	f.Fuzz(func(t *testing.T, raw []byte) {
		var segment TCP
		segment.Parse(raw)
		raw = raw[:min(len(raw), header.TCPOptionsMaximumSize)]
		var got Options
		got.parse(raw)
		want := header.ParseTCPOptions(raw)
		if want.TS && bytes.Count(raw, []byte{8, 10}) == 1 && (got.TSval != want.TSVal || got.TSecr != want.TSEcr) {
			t.Errorf("%x: got %+v, want %+v", raw, got, want)
		}
		for i, block := range want.SACKBlocks {
			if bytes.Count(raw, []byte{5}) == 1 && got.SACK[i] != [2]uint32{uint32(block.Start), uint32(block.End)} {
				t.Errorf("%x: got %+v, want %+v", raw, got, want)
			}
		}
	})
}
