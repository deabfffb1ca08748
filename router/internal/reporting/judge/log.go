package judge

import (
	"cmp"
	"math"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/engine/tcp"
)

const (
	// slot is the span over which rates are taken, and flows are sampled.
	slot = 100 * time.Millisecond
	// MaxSpan is the longest that evidence can cover.
	MaxSpan = time.Hour
	// usualRTT stands in for the round trip of a flow that was met after its handshake.
	usualRTT = 100 * time.Millisecond
	// A sender may skip a packet number to catch false ACKs (RFC 9000, Section 21.4).
	// quic-go does so within every firstSkip packets, and then doubles the interval.
	firstSkip = 256
)

// Log gathers the evidence about one client. The zero value is ready.
type Log struct {
	// Total only grows.
	Total Evidence
	// marks has the newest first.
	marks [recentMarks]mark
	begun bool
	tally tally

	slotBegan, bulkUntil engine.Time
	slotBytes            int
	pace                 pace
	pings                pings
}

// Packet takes a QUIC datagram or TCP payload on its way to the client.
func (l *Log) Packet(now engine.Time, size int) {
	if elapsed := now - l.slotBegan; elapsed >= slot {
		rate := l.pace.rate(float64(l.slotBytes), elapsed.Seconds())
		if l.age(now); now < l.bulkUntil {
			l.Total.rates.add(rate)
		}
		l.slotBegan, l.slotBytes = now, 0
	}
	l.slotBytes += size
}

// pace is the last slot's rate, and how far that fell short of the one before.
type pace struct{ last, before, owed float64 }

// rate leaves out the bytes that only make up for a stall, since they would pass for
// a faster line.
func (p *pace) rate(bytes, seconds float64) float64 {
	rate := max((bytes-p.owed)/seconds, min(bytes/seconds, p.before))
	*p = pace{last: rate, before: p.last, owed: max(p.last-rate, 0) * seconds}
	return rate
}

// Witness is a flow's counts as they last went into a log. The zero value is ready.
type Witness struct {
	at                         engine.Time
	packets, bytes, replyBytes uint64
	exposed, repaired, copies  uint32
	segments, lost, dropped    uint32
	leastRTT                   time.Duration
}

// Due reports whether it is time for another sample.
func (w *Witness) Due(now engine.Time) bool { return now >= w.at+slot }

// Sample logs what a flow has done since the last call, and returns the bytes
// that it sent to the client, and in what time. The paper profile reads no holes.
func (l *Log) Sample(now engine.Time, w *Witness, s *engine.Status, profile engine.Profile) (bytes uint64, took time.Duration) {
	before, read := w.packets, l.Total.Read
	if bytes, took = l.sample(now, w, s, profile != engine.Paper); l.Total.Read > read {
		l.Total.Skips += math.Log2((firstSkip + float64(w.packets)) / (firstSkip + float64(before)))
	}
	return bytes, took
}

// SampleTCP is [Log.Sample] for a TCP flow.
func (l *Log) SampleTCP(now engine.Time, w *Witness, s *engine.Status, n tcp.Counts) (bytes uint64, took time.Duration) {
	e, before, known, packets := &l.Total, *w, l.Total.Bytes, l.Total.Packets
	bytes, took = l.sample(now, w, s, true)
	w.segments, w.lost, w.dropped = uint32(n.Segments), uint32(n.Lost), uint32(n.Dropped)
	e.TCPBytes += e.Bytes - known
	e.tcpPackets += e.Packets - packets
	e.Segments += float64(w.segments - before.segments)
	e.LostSegments += float64(w.lost - before.lost)
	e.DroppedSegments += float64(w.dropped - before.dropped)
	return bytes, took
}

// Quiet takes TCP segments that the kernel forwarded while the client showed no gap.
func (l *Log) Quiet(now engine.Time, segments uint64) {
	l.age(now)
	l.Total.Quiet += float64(segments)
}

func (l *Log) sample(now engine.Time, w *Witness, s *engine.Status, readsHoles bool) (bytes uint64, took time.Duration) {
	l.age(now)
	e, before := &l.Total, *w
	*w = Witness{
		at: now, packets: s.Datagrams[engine.WAN], bytes: s.Bytes[engine.WAN], replyBytes: s.Bytes[engine.LAN],
		exposed: uint32(s.Exposed), repaired: uint32(s.Repaired + s.Hidden), copies: uint32(s.Copies),
	}
	rtt := cmp.Or(s.RTT[engine.WAN], usualRTT) + s.RTT[engine.LAN]
	if s.RTT[engine.WAN] > 0 {
		w.leastRTT = min(cmp.Or(before.leastRTT, rtt), rtt)
	}
	packets := float64(w.packets - before.packets)
	if bytes = w.bytes - before.bytes; bytes > 0 {
		took = min(now-before.at, 2*slot)
	}
	switch both := float64(bytes + w.replyBytes - before.replyBytes); {
	case s.Reason == engine.TwoWay:
		e.TwoWayBytes += both
		return bytes, took
	case s.HasSender && s.Sender == engine.LAN:
		e.UploadBytes += both
		return bytes, took
	}
	e.Packets += packets
	e.Bytes += float64(bytes)
	if readsHoles {
		e.Read += packets
		e.Repairs += float64(w.repaired - before.repaired)
		e.Exposed += float64(w.exposed - before.exposed)
		e.Copies += float64(w.copies - before.copies)
	}
	if s.Bulk {
		l.bulkUntil = now + 2*slot
		e.BulkPackets += packets
		e.Rounds += float64(took) / float64(rtt)
		e.swiftRounds += float64(took) / float64(cmp.Or(w.leastRTT, rtt))
		if s.RTT[engine.WAN] == 0 {
			e.Untimed += packets
		}
		switch s.Response {
		case engine.Slows:
			e.Slowing += packets
		case engine.Ignores:
			e.Ignoring += packets
		}
	}
	return bytes, took
}
