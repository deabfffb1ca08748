package tunnel

import (
	"bytes"
	"net/netip"
	"testing"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/pemi-router/pemi-router/netstack/packet"
)

var families = [][2]netip.AddrPort{
	{netip.MustParseAddrPort("192.0.2.1:443"), netip.MustParseAddrPort("192.0.2.2:5000")},
	{netip.MustParseAddrPort("[2001:db8::1]:443"), netip.MustParseAddrPort("[2001:db8::2]:5000")},
}

func burstOf(ends [2]netip.AddrPort, payload string, segmentSize int) (Frame, packet.UDP) {
	b := packet.AppendUDP(nil, ends[0], ends[1], []byte(payload))
	start := packet.Resize(b, 0)
	udp, _ := packet.Parse(b)
	return Frame{Packet: b, SegmentSize: segmentSize, Checksum: Partial{uint16(start), udpChecksumOffset}}, udp
}

func TestPieceIsTheDatagramThatTheKernelWouldMake(t *testing.T) {
	for _, ends := range families {
		burst, udp := burstOf(ends, "aaabbbc", 3)
		for i, payload := range []string{"aaa", "bbb", "c"} {
			piece := burst.Cut(nil, &udp, i, i+1)
			piece.Frame() // asking twice changes nothing
			got := piece.Frame()
			transport := got.Packet[got.Checksum.Start:]
			checksum.Put(transport[got.Checksum.Offset:], ^checksum.Checksum(transport, 0))

			want := packet.AppendUDP(nil, ends[0], ends[1], []byte(payload))
			if ip := header.IPv4(want); ends[0].Addr().Is4() {
				ip.SetID(uint16(i))
				ip.SetChecksum(0)
				ip.SetChecksum(^ip.CalculateChecksum())
			}
			if !bytes.Equal(got.Packet, want) || got.SegmentSize != 0 {
				t.Errorf("datagram %d is %x, want %x", i, got.Packet, want)
			}
		}
	}
}

func FuzzVirtioHeader(f *testing.F) {
	f.Add([]byte{1, 5, 28, 0, 3, 0, 20, 0, 6, 0}, "aaabbbc")
	f.Add(make([]byte, 10), "")
	f.Fuzz(func(t *testing.T, raw []byte, payload string) {
		var in, out virtioHeader
		copy(in[:], raw)
		payload = payload[:min(len(payload), 60000)]
		burst, udp := burstOf(families[0], payload, 0)
		frame := in.decode(burst.Packet)
		out.encode(&frame)
		if again := out.decode(burst.Packet); again.SegmentSize != frame.SegmentSize || again.Checksum != frame.Checksum {
			t.Errorf("header %x came back as %x", in, out)
		}
		var joined []byte
		for i := range frame.Segments(&udp) {
			piece := frame.Cut(nil, &udp, i, i+1)
			single, _ := packet.Parse(piece.Frame().Packet)
			joined = append(joined, single.Payload...)
		}
		if string(joined) != payload {
			t.Errorf("the pieces hold %q, want %q", joined, payload)
		}
	})
}

func TestPieceIsTheSegmentThatTheKernelWouldMake(t *testing.T) {
	for _, ends := range families {
		merged := packet.TCP{Src: ends[0], Dst: ends[1], Seq: 1<<32 - 4, Flags: packet.ACK | packet.CWR | packet.FIN, Payload: []byte("aaabbbc")}
		burst := Frame{Packet: packet.AppendTCP(nil, &merged), SegmentSize: 3, Burst: unix.VIRTIO_NET_HDR_GSO_TCPV4 | unix.VIRTIO_NET_HDR_GSO_ECN}
		merged.Parse(burst.Packet)
		for i, flags := range []packet.Flags{packet.CWR, 0, packet.FIN} {
			piece := burst.CutTCP(nil, &merged, i)
			piece.Frame()
			got := piece.Frame()
			transport := got.Packet[got.Checksum.Start:]
			checksum.Put(transport[got.Checksum.Offset:], ^checksum.Checksum(transport, 0))

			single := merged
			single.Seq, single.Flags, single.Payload = merged.Seq+uint32(3*i), packet.ACK|flags, merged.Payload[3*i:min(3*i+3, 7)]
			if want := packet.AppendTCP(nil, &single); !bytes.Equal(transport, want[got.Checksum.Start:]) || !single.Parse(got.Packet) || single.Size != len(single.Payload) {
				t.Errorf("segment %d is %x, want %x", i, got.Packet, want)
			}
		}
	}
}
