package capture

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

var (
	ipv4   = []byte("\x45 stands for an IPv4 packet")
	ipv6   = []byte("\x60 stands for an IPv6 packet.")
	moment = time.Unix(1_700_000_000, 123_456_789)
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(err error) { must(0, err) }

func unhex(s string) []byte { return must(hex.DecodeString(strings.ReplaceAll(s, " ", ""))) }

func info(frame []byte) gopacket.CaptureInfo {
	return gopacket.CaptureInfo{Timestamp: moment, CaptureLength: len(frame), Length: len(frame)}
}

func pcapFile(link LinkType, frames ...[]byte) []byte {
	var file bytes.Buffer
	w := pcapgo.NewWriterNanos(&file)
	check(w.WriteFileHeader(65535, layers.LinkType(link)))
	for _, frame := range frames {
		check(w.WritePacket(info(frame), frame))
	}
	return file.Bytes()
}

func pcapngFile(link LinkType, frames ...[]byte) []byte {
	var file bytes.Buffer
	w := must(pcapgo.NewNgWriter(&file, layers.LinkType(link)))
	for _, frame := range frames {
		check(w.WritePacket(info(frame), frame))
	}
	check(w.Flush())
	return file.Bytes()
}

func gzipped(file []byte) []byte {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	must(w.Write(file))
	check(w.Close())
	return packed.Bytes()
}

// encode writes fixed-size values and byte slices one after another.
func encode(order binary.ByteOrder, fields ...any) (b []byte) {
	for _, field := range fields {
		b = must(binary.Append(b, order, field))
	}
	return b
}

func block(order binary.ByteOrder, kind uint32, fields ...any) []byte {
	body := encode(order, fields...)
	body = append(body, make([]byte, -len(body)&3)...)
	return encode(order, kind, uint32(len(body)+12), body, uint32(len(body)+12))
}

// section starts a pcapng file with one raw IP interface.
func section(order binary.ByteOrder, options ...any) []byte {
	return slices.Concat(
		block(order, 0x0a0d0d0a, uint32(byteOrderMagic), []uint16{1, 0}, int64(-1)),
		block(order, interfaceBlock, []uint16{101, 0}, uint32(0), encode(order, options...)))
}

func packetAt(order binary.ByteOrder, kind uint32, ticks uint64) []byte {
	n := uint32(len(ipv4))
	return block(order, kind, []uint32{0, uint32(ticks >> 32), uint32(ticks), n, n}, ipv4)
}

func readAll(file []byte) (frames []Frame, err error) {
	in, err := Decompress(bytes.NewReader(file))
	if err != nil {
		return nil, err
	}
	r, err := NewReader(in)
	for err == nil {
		var frame Frame
		if frame, err = r.Next(); err == nil {
			frame.IP = bytes.Clone(frame.IP)
			frames = append(frames, frame)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return frames, err
}

const macs = "020000000001 020000000002 "

var linkCases = []struct {
	name   string
	link   LinkType
	header string
	ip     []byte
}{
	{"Ethernet", 1, macs + "0800", ipv4},
	{"VLAN", 1, macs + "8100 0007 86dd", ipv6},
	{"PPPoE in two VLANs", 1, macs + "88a8 0007 8100 0008 8864 1100 0001 0020 0021", ipv4},
	{"802.11 that says Ethernet", 1, "0802 0000" + macs + "020000000003 1000 aaaa03000000 0800", ipv4},
	{"the same with QoS", 1, "8801 0000" + macs + "020000000003 1000 0000 aaaa03000000 86dd", ipv6},
	{"and with every option", 1, "88c3 0000" + macs + "020000000003 1000 020000000004 0000 00000000 0100002000000000 aaaa03000000 0800", ipv4},
	{"bare PPPoE", 51, "1100 0001 0020 0057", ipv6},
	{"PPP", 9, "0021", ipv4},
	{"PPP in HDLC", 50, "ff03 0057", ipv6},
	{"compressed PPP", 9, "21", ipv4},
	{"PPP with direction", 204, "01 ff03 0021", ipv4},
	{"raw", 101, "", ipv6},
	{"raw IPv4", 228, "", ipv4},
	{"macOS loopback", 0, "1e000000", ipv6},
	{"OpenBSD loopback", 108, "00000002", ipv4},
	{"cooked", 113, "0000 0001 0006 0200000000010000 0800", ipv4},
	{"cooked with VLAN", 113, "0000 0001 0006 0200000000010000 8100 0007 0800", ipv4},
	{"cooked v2", 276, "86dd 0000 00000003 0001 04 06 0200000000010000", ipv6},
}

func TestEveryLinkTypeInEveryContainer(t *testing.T) {
	for _, c := range linkCases {
		frame := slices.Concat(unhex(c.header), c.ip)
		for form, file := range map[string][]byte{
			"pcap": pcapFile(c.link, frame), "pcapng": pcapngFile(c.link, frame), "gzip": gzipped(pcapngFile(c.link, frame)),
		} {
			got, err := readAll(file)
			if err != nil || len(got) != 1 || !bytes.Equal(got[0].IP, c.ip) || !got[0].Time.Equal(moment) {
				t.Errorf("%s in %s: got %v, %v", c.name, form, got, err)
			}
		}
	}
}

func TestFramesWithoutIP(t *testing.T) {
	for _, c := range linkCases {
		header := unhex(c.header)
		for n := range len(header) + 1 {
			if got, err := readAll(pcapFile(c.link, header[:n])); err != nil || got[0].IP != nil {
				t.Errorf("%s cut to %d bytes: got %v, %v", c.name, n, got, err)
			}
		}
	}
	if got, _ := readAll(pcapFile(1, slices.Concat(unhex(macs+"0806"), ipv4))); got[0].IP != nil {
		t.Error("an ARP frame was taken for IP")
	}
}

func TestClocksAndByteOrders(t *testing.T) {
	for _, order := range byteOrders {
		n := uint32(len(ipv4))
		pcapWith := func(magic uint32, extra int) []byte {
			const rawWithChecksum = 0x24000000 | 101
			return encode(order, magic, []uint16{2, 4}, []uint32{0, 0, 96, rawWithChecksum, 10, 500, n, 1500}, make([]byte, extra), ipv4)
		}
		for name, c := range map[string]struct {
			file []byte
			want time.Time
		}{
			"microseconds":   {pcapWith(0xa1b2c3d4, 0), time.Unix(10, 500_000)},
			"nanoseconds":    {pcapWith(0xa1b23c4d, 0), time.Unix(10, 500)},
			"the wrong unit": {slices.Concat(pcapWith(0xa1b2c3d4, 0)[:28], encode(order, []uint32{5e8, n, n}, ipv4)), time.Time{}},
			"modified pcap":  {pcapWith(0xa1b2cd34, 8), time.Unix(10, 500_000)},
			"pcapng default": {slices.Concat(section(order), packetAt(order, packetBlock, 2_000_001)), time.Unix(2, 1000)},
			"old block":      {slices.Concat(section(order), packetAt(order, oldPacketBlock, 7)), time.Unix(0, 7000)},
			"simple block":   {slices.Concat(section(order), block(order, simplePacketBlock, n, ipv4)), time.Time{}},
			"binary ticks, offset": {slices.Concat(
				section(order, []uint16{resolutionOption, 1}, []byte{0x80 | 20, 0, 0, 0}, []uint16{offsetOption, 8}, int64(100)),
				packetAt(order, packetBlock, 3<<19)), time.Unix(101, 5e8)},
			"a huge block of secrets": {slices.Concat(
				section(order), block(order, 10, make([]byte, 2*maxRecord)), packetAt(order, packetBlock, 0)), time.Unix(0, 0)},
		} {
			got, err := readAll(c.file)
			if err != nil || len(got) != 1 || !got[0].Time.Equal(c.want) || !bytes.Equal(got[0].IP, ipv4) {
				t.Errorf("%s, %v: got %v, %v; want one frame at %v", name, order, got, err, c.want)
			}
		}
	}
}

func TestAnIPLengthOfZeroIsRestored(t *testing.T) {
	le := binary.LittleEndian
	for start, want := range map[string]string{"4500 0000 0000": "4500 2710 0000", "6000 0000 0000": "6000 0000 26e8"} {
		for _, file := range [][]byte{
			slices.Concat(pcapFile(101), encode(le, []uint32{0, 0, 6, 10000}, unhex(start))),
			slices.Concat(section(le), block(le, packetBlock, []uint32{0, 0, 0, 6, 10000}, unhex(start))),
		} {
			if got, err := readAll(file); err != nil || !bytes.Equal(got[0].IP, unhex(want)) {
				t.Errorf("got %v, %v; want %s", got, err, want)
			}
		}
	}
}

func TestJoinedSectionsKeepTheirOwnLinkTypes(t *testing.T) {
	got, err := readAll(slices.Concat(pcapngFile(127, ipv4), section(binary.BigEndian), packetAt(binary.BigEndian, packetBlock, 0)))
	if err != nil || len(got) != 2 || got[0].IP != nil || got[0].Link.Check() == nil || got[1].IP == nil {
		t.Errorf("got %v, %v; want a radio frame and then an IP packet", got, err)
	}
}

func TestCutOffFileKeepsItsWholeFrames(t *testing.T) {
	for form, write := range map[string]func(LinkType, ...[]byte) []byte{"pcap": pcapFile, "pcapng": pcapngFile} {
		file := write(101, ipv4, ipv6)
		for n := len(write(101, ipv4)) + 1; n < len(file); n++ {
			if got, err := readAll(file[:n]); len(got) != 1 || !errors.Is(err, ErrCutOff) {
				t.Errorf("%s cut at %d: %d frames, %v", form, n, len(got), err)
			}
		}
		packed := gzipped(file)
		if got, err := readAll(packed[:len(packed)-4]); len(got) != 2 || !errors.Is(err, ErrCutOff) {
			t.Errorf("%s with a cut gzip trailer: %d frames, %v", form, len(got), err)
		}
	}
}

func badFiles() map[string][]byte {
	le := binary.LittleEndian
	return map[string][]byte{
		"empty":                   nil,
		"text, not a capture":     []byte("12:00:01.000 IP 10.0.0.2.443 > 10.0.0.1.50000: UDP, length 1200\n"),
		"zstd":                    unhex("28b52ffd 0000"),
		"gzip data inside gzip":   gzipped(gzipped(pcapFile(1))),
		"gzip header":             unhex("1f8b ffff"),
		"tar archive":             slices.Concat(make([]byte, 257), []byte("ustar")),
		"bytes 00 01 02 03":       unhex("00010203 04"),
		"radiotap":                pcapFile(127),
		"link type 147":           pcapFile(147),
		"inside its pcap header":  pcapFile(1)[:10],
		"claims 4294967295 bytes": slices.Concat(pcapFile(1), encode(le, []int32{0, 0, -1, -1})),
		"claims 4294967292 bytes": slices.Concat(section(le), encode(le, []int32{packetBlock, -4, 0})),
		"block claims 0 bytes":    slices.Concat(section(le), make([]byte, 12)),
		"more than its block":     slices.Concat(section(le), block(le, packetBlock, []uint32{0, 0, 0, 99, 99})),
		"interface 5":             slices.Concat(section(le), block(le, packetBlock, []uint32{5, 0, 0, 0, 0})),
		"time resolution":         section(le, []uint16{resolutionOption, 1}, []byte{0xff, 0, 0, 0}),
		"longer than its block":   section(le, []uint16{2, 400}),
	}
}

func TestBadFileNamesItsCause(t *testing.T) {
	for want, file := range badFiles() {
		if _, err := readAll(file); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func FuzzReader(f *testing.F) {
	for _, c := range linkCases {
		f.Add(pcapFile(c.link, slices.Concat(unhex(c.header), c.ip)))
	}
	for _, c := range tunnelCases {
		f.Add(pcapFile(101, slices.Concat(unhex(c.headers), ipv4)))
	}
	f.Add(pcapngFile(101, ipv4, ipv6))
	f.Add(gzipped(pcapFile(101, ipv4)))
	for _, file := range badFiles() {
		f.Add(file)
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		frames, _ := readAll(file)
		for _, frame := range frames {
			if len(frame.IP) > maxRecord || frame.IP != nil && ipOnly(frame.IP) == nil {
				t.Fatalf("frame holds %d bytes that are no IP packet", len(frame.IP))
			}
		}
	})
}
