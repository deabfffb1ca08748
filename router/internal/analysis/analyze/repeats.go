package analyze

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/netstack/packet"
	"github.com/pemi-router/pemi-router/netstack/quic"
)

const (
	// repeatWindow covers a datagram's way through the host, and a copy of it.
	repeatWindow = 250 * time.Millisecond
	// TCP does send a segment twice, but seldom so soon.
	segmentWindow = 5 * time.Millisecond
	// tellingBytes of a short header reach four bytes past the longest connection ID.
	tellingBytes = 1 + quic.MaxConnectionID + 4
)

// repeats recognises a packet that a capture shows again. QUIC never sends one twice,
// but `tcpdump -i any` and a mirror see it on each interface, and a running router
// passes it back in, and may copy it. A collision in the table only lets a repeat
// through.
type repeats [1 << 14]sighting

type sighting struct {
	flow   uint64
	digest uint64
	at     engine.Time
}

func (r *repeats) datagram(flow uint64, udp *packet.UDP, now engine.Time) bool {
	// Without ciphertext, as in an anonymised capture, different datagrams look alike.
	end := udp.Payload[max(len(udp.Payload)-8, 0):]
	if len(udp.Payload) < min(udp.Size, tellingBytes) || len(end) < 8 || bytes.Count(end, end[:1]) == len(end) {
		return false
	}
	return r.seen(flow, binary.BigEndian.Uint64(end)^uint64(crc32.ChecksumIEEE(udp.Payload)), now, repeatWindow)
}

// segment goes by the header, so a duplicate ACK or a quick retransmission may match too.
func (r *repeats) segment(flow uint64, t *packet.TCP, now engine.Time) bool {
	fields := make([]byte, 0, 20)
	for _, field := range [...]uint32{t.Ack, uint32(t.Size), uint32(t.Flags)<<16 | uint32(t.Window), t.TSval, t.SACK[0][1]} {
		fields = binary.BigEndian.AppendUint32(fields, field)
	}
	return r.seen(flow, uint64(t.Seq)<<32|uint64(crc32.ChecksumIEEE(fields)^t.Seq), now, segmentWindow)
}

func (r *repeats) seen(flow, digest uint64, now engine.Time, window time.Duration) bool {
	slot := &r[digest%uint64(len(r))]
	if slot.digest == digest && slot.flow == flow && now-slot.at < window {
		return true
	}
	*slot = sighting{flow, digest, now}
	return false
}
