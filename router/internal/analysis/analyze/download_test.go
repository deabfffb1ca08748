package analyze

import (
	"bytes"
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/netstack/packet"
	"github.com/pemi-router/pemi-router/router/internal/datapath/classify"
	"github.com/pemi-router/pemi-router/router/internal/trace"
)

// download is a TCP connection as an access point sees it: a handshake, then bursts of
// segments with pauses as in a video, which the client acknowledges one by one.
type download struct {
	client, server netip.AddrPort
	segments       int
	// Each segment numbered a multiple of loseEvery is lost on the last hop, and of
	// missEvery before the access point.
	loseEvery, missEvery int
	// merge is how many segments offload joins.
	merge int
	// near puts the client no radio hop away.
	near bool
	// repaired has a router resend what the last hop lost, long before the sender would.
	repaired bool
}

const (
	// The sender stays below the MSS that the client offers, and its numbers soon wrap.
	offeredMSS, fullSegment = 1440, 1388
	firstSeq                = 1<<32 - 100_000
	burst                   = 100
)

type passing struct {
	at time.Duration
	packet.TCP
	copied bool
}

// timestamp is in the half of the numbers that comes before zero.
func timestamp(at time.Duration) uint32 { return 3<<30 + uint32(at/ms) }

func every(n, period int) bool { return period > 0 && (n+1)%period == 0 }

func (d download) passings() (all []passing) {
	hop, again := lanRTT, wanRTT
	if d.near {
		hop = 50 * time.Microsecond
	}
	if d.repaired {
		again = 2 * lanRTT
	}
	seq := func(n int) uint32 { return uint32(firstSeq + n*fullSegment) }
	down := func(at time.Duration, t packet.TCP) *passing {
		t.Src, t.Dst, t.Flags, t.Ack, t.Window, t.TSval = d.server, d.client, t.Flags|packet.ACK, 1, 500, timestamp(at)
		t.TSecr = timestamp(at - wanRTT)
		all = append(all, passing{at: at, TCP: t})
		return &all[len(all)-1]
	}
	up := func(at time.Duration, t packet.TCP) {
		t.Src, t.Dst, t.Window, t.TSval = d.client, d.server, 500, timestamp(at)
		all = append(all, passing{at: at, TCP: t})
	}
	up(0, packet.TCP{Flags: packet.SYN, Options: packet.Options{MSS: offeredMSS}})
	down(wanRTT, packet.TCP{Flags: packet.SYN, Seq: firstSeq - 1})
	up(wanRTT+hop, packet.TCP{Flags: packet.ACK, Seq: 1, Ack: firstSeq})

	type arrival struct {
		at time.Duration
		n  int
	}
	var arrivals []arrival
	merge := max(d.merge, 1)
	for n := range d.segments {
		at := 100*ms + time.Duration(n/burst)*500*ms + time.Duration(n%burst/merge*merge)*700*time.Microsecond
		data := packet.TCP{Seq: seq(n), Payload: make([]byte, fullSegment)}
		switch last := &all[len(all)-1]; {
		case every(n, d.missEvery):
		case last.at == at && last.Seq+uint32(len(last.Payload)) == data.Seq:
			last.Payload = append(last.Payload, data.Payload...)
		default:
			down(at, data)
		}
		if every(n, d.loseEvery) || every(n, d.missEvery) {
			at += again
		}
		arrivals = append(arrivals, arrival{at, n})
	}
	slices.SortStableFunc(arrivals, func(a, b arrival) int { return cmp.Compare(a.at, b.at) })
	has, next := make([]bool, d.segments+1), 0
	for _, a := range arrivals {
		if every(a.n, d.loseEvery) || every(a.n, d.missEvery) {
			down(a.at, packet.TCP{Seq: seq(a.n), Payload: make([]byte, fullSegment)}).copied = d.repaired
		}
		for has[a.n] = true; has[next]; {
			next++
		}
		ack := packet.TCP{Flags: packet.ACK, Seq: 1, Ack: seq(next)}
		if first := a.n; first > next {
			for has[first-1] {
				first--
			}
			ack.SACK[0], ack.Blocks = [2]uint32{seq(first), seq(a.n + 1)}, 1
		}
		up(a.at+hop, ack)
	}
	slices.SortStableFunc(all, func(a, b passing) int { return cmp.Compare(a.at, b.at) })
	// The capture goes on until the last loss is beyond doubt.
	up(all[len(all)-1].at+100*ms, packet.TCP{Flags: packet.ACK | packet.FIN, Seq: 1, Ack: seq(d.segments)})
	return all
}

func (d download) frames() (frames []frame) {
	for _, p := range d.passings() {
		frames = append(frames, frame{p.at, packet.AppendTCP(nil, &p.TCP)})
	}
	return frames
}

// trace is what a router would record of the download.
func (d download) trace() []byte {
	var file bytes.Buffer
	w, _ := trace.NewWriter(&file, trace.Header{Origin: start})
	_ = w.Write(&trace.Record{Type: trace.Flow, Flow: 1, Client: d.client, Remote: d.server, Protocol: "tcp"})
	numbers, numbered := map[uint32]uint64{}, uint64(0)
	for _, p := range d.passings() {
		r, from := trace.Record{Time: p.at, Flow: 1}, engine.LAN
		if p.copied {
			for _, r.Type = range []trace.Type{trace.Suspect, trace.Resend, trace.Repaired} {
				r.Seq = numbers[p.Seq]
				_ = w.Write(&r)
			}
			continue
		}
		if p.Size = len(p.Payload); p.Src == d.server {
			numbered++
			from, r.Seq, numbers[p.Seq] = engine.WAN, numbered, numbered
		}
		segment := classify.Segment(from, &p.TCP, 0, 0)
		r.SetSegment(&segment)
		_ = w.Write(&r)
	}
	_ = w.Write(&trace.Record{Type: trace.End})
	return file.Bytes()
}
