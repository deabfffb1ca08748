package packet

import (
	"encoding/binary"
	"net/netip"

	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/seqnum"
)

const protocolTCP = uint8(header.TCPProtocolNumber)

// Flags are a TCP header's nine.
type Flags uint16

// The flags, with AE of Accurate ECN.
const (
	FIN Flags = 1 << iota
	SYN
	RST
	PSH
	ACK
	URG
	ECE
	CWR
	AE
)

// TCP is a segment, or several that were merged. Its slices borrow from the packet.
type TCP struct {
	Src, Dst netip.AddrPort
	Seq, Ack uint32
	Flags    Flags
	Window   uint16
	Options
	// Headers holds the IP and TCP headers.
	Headers []byte
	// Payload is shorter than Size if a capture cut the packet off.
	Payload []byte
	Size    int
}

// Options are those that bear on loss. What is absent is zero.
type Options struct {
	MSS          uint16
	TSval, TSecr uint32
	// SACK holds the two edges of each of Blocks blocks.
	SACK   [4][2]uint32
	Blocks int
}

// Parse reads an IP packet into t, and reports whether it is an unfragmented TCP
// segment. Checksums are left for the receiver to verify.
func (t *TCP) Parse(b []byte) bool {
	var n network
	if !n.parse(b) || n.protocol != protocolTCP || n.fragment || len(b) < n.headerSize+header.TCPMinimumSize {
		return false
	}
	tcp := header.TCP(b[n.headerSize:])
	options, start := n.headerSize+header.TCPMinimumSize, n.headerSize+int(tcp.DataOffset())
	if start < options || start > n.size {
		return false
	}
	start, size := min(start, len(b)), n.size-start
	*t = TCP{
		Src: netip.AddrPortFrom(n.src, tcp.SourcePort()), Dst: netip.AddrPortFrom(n.dst, tcp.DestinationPort()),
		Seq: tcp.SequenceNumber(), Ack: tcp.AckNumber(), Window: tcp.WindowSize(),
		Flags:   Flags(tcp[header.TCPDataOffset]&1)*AE | Flags(tcp.Flags()),
		Headers: b[:start], Payload: b[start:min(n.size, len(b))], Size: size,
	}
	t.parse(b[options:start])
	return true
}

// parse stops at a malformed option, as receivers do. gVisor's parser allocates the blocks.
func (o *Options) parse(b []byte) {
	for len(b) >= 2 && b[0] != header.TCPOptionEOL {
		if b[0] == header.TCPOptionNOP {
			b = b[1:]
			continue
		}
		kind, size := b[0], int(b[1])
		if size < 2 || size > len(b) {
			return
		}
		switch value := b[2:size]; {
		case kind == header.TCPOptionMSS && len(value) == 2:
			o.MSS = binary.BigEndian.Uint16(value)
		case kind == header.TCPOptionTS && len(value) == 8:
			o.TSval, o.TSecr = binary.BigEndian.Uint32(value), binary.BigEndian.Uint32(value[4:])
		case kind == header.TCPOptionSACK && len(value)%8 == 0:
			o.SACK, o.Blocks = [4][2]uint32{}, min(len(value)/8, len(o.SACK))
			for i := range o.Blocks {
				o.SACK[i] = [2]uint32{binary.BigEndian.Uint32(value[8*i:]), binary.BigEndian.Uint32(value[8*i+4:])}
			}
		}
		b = b[size:]
	}
}

// AppendTCP appends t to b as an IP packet with correct checksums. It ignores Headers and Size.
func AppendTCP(b []byte, t *TCP) []byte {
	var options [header.TCPOptionsMaximumSize]byte
	n := 0
	if t.MSS != 0 {
		n += header.EncodeMSSOption(uint32(t.MSS), options[n:])
	}
	if t.TSval != 0 {
		n += header.EncodeTSOption(t.TSval, t.TSecr, options[n:])
	}
	var blocks [len(t.SACK)]header.SACKBlock
	for i, edges := range t.SACK {
		blocks[i] = header.SACKBlock{Start: seqnum.Value(edges[0]), End: seqnum.Value(edges[1])}
	}
	n += header.EncodeSACKBlocks(blocks[:t.Blocks], options[n:])
	n += header.AddTCPOptionPadding(options[:], n)

	start, headerSize := len(b), header.TCPMinimumSize+n
	b, segment := appendIP(b, t.Src.Addr(), t.Dst.Addr(), protocolTCP, headerSize+len(t.Payload))
	header.TCP(segment).Encode(&header.TCPFields{
		SrcPort: t.Src.Port(), DstPort: t.Dst.Port(), SeqNum: t.Seq, AckNum: t.Ack,
		DataOffset: uint8(headerSize), Flags: header.TCPFlags(t.Flags), WindowSize: t.Window,
	})
	segment[header.TCPDataOffset] |= uint8(t.Flags / AE)
	copy(segment[header.TCPMinimumSize:], options[:n])
	copy(segment[headerSize:], t.Payload)
	header.TCP(segment).SetChecksum(^checksum.Checksum(segment, pseudoSum(b[start:], protocolTCP, len(segment))))
	return b
}

// Part says where one of the segments that were merged lay among them.
type Part struct {
	// Index counts the segments before it, and Offset their bytes.
	Index, Offset int
	// Clear is the flags that belong to the others.
	Clear Flags
}

// ResizeTCP is [Resize] for b that holds the headers of merged segments and then one part.
func ResizeTCP(b []byte, part Part) int {
	offset := resizeIP(b, part.Index)
	tcp := header.TCP(b[offset:])
	tcp.SetSequenceNumber(tcp.SequenceNumber() + uint32(part.Offset))
	tcp.SetFlags(uint8(tcp.Flags()) &^ uint8(part.Clear))
	tcp.SetChecksum(pseudoSum(b, protocolTCP, len(tcp)))
	return offset
}
