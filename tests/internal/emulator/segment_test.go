package emulator

import (
	"encoding/binary"
	"math"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"

	"github.com/pemi-router/pemi-router/netstack/packet"
)

const ms = time.Millisecond

// datagram is a frame of 1250 IP bytes, which take 1 ms at 10 Mbit/s.
func datagram(number int) []byte {
	payload := make([]byte, 1222)
	binary.BigEndian.PutUint64(payload, uint64(number))
	ethernet := []byte{12: 0x08, 13: 0}
	return packet.AppendUDP(ethernet, netip.MustParseAddrPort("198.51.100.2:443"), netip.MustParseAddrPort("192.168.77.10:5000"), payload)
}

type testLink struct{ *segment }

func newTestLink(link Link, seed uint64) testLink {
	return testLink{newSegment(Segment{Hop: LAN, Link: link, Downstream: make([]Port, 1)}, seed, newTruth())}
}

func (l testLink) send(at time.Duration, number int) Record {
	l.carry(at, Down, 0, datagram(number))
	l.flights[Down] = nil
	return l.truth.records[len(l.truth.records)-1]
}

// lostOf sends 20000 packets, one a millisecond, and returns the numbers of those lost.
func (l testLink) lostOf(withCopies bool) (lost []int) {
	for n := range 20000 {
		if l.send(time.Duration(n)*ms, n).Fate == Lost {
			lost = append(lost, n)
		}
		if withCopies && n%7 == 0 {
			l.send(time.Duration(n)*ms, n)
		}
	}
	return lost
}

func TestABurstQueuesThenOverflows(t *testing.T) {
	link := newTestLink(Link{RTT: 50 * ms, Rate: 10e6, Queue: 3 * 1250}, 1)
	for n := range 3 {
		r := link.send(0, n)
		if wait := time.Duration(n) * ms; r.Fate != Delivered || r.Wait != wait || r.Arrived != wait+26*ms {
			t.Errorf("packet %d: %+v, want it to wait %v and arrive 26 ms later", n, r, wait)
		}
	}
	if r := link.send(0, 3); r.Fate != QueueDrop {
		t.Errorf("the fourth packet was %v, want it dropped", r.Fate)
	}
	if r := link.send(ms, 4); r.Fate != Delivered {
		t.Errorf("a packet sent once there was room was %v", r.Fate)
	}
}

func TestASeedLosesTheSamePacketsWithAndWithoutCopies(t *testing.T) {
	for _, link := range []Link{{Loss: 0.02}, {Burst: Burst{Enter: 0.005, Leave: 0.25}}, {Burst: Burst{0.005, 0.25, ms}}} {
		lost := newTestLink(link, 1).lostOf(false)
		if len(lost) < 300 || len(lost) > 500 {
			t.Errorf("%+v lost %d of 20000, want about 2%%", link, len(lost))
		}
		if !slices.Equal(lost, newTestLink(link, 1).lostOf(true)) {
			t.Errorf("%+v: copies moved the losses", link)
		}
		if slices.Equal(lost, newTestLink(link, 2).lostOf(false)) {
			t.Errorf("%+v: two seeds lost the same packets", link)
		}
	}
}

func TestBurstsHaveTheirMeanLength(t *testing.T) {
	lost, bursts := newTestLink(Link{Burst: Burst{Enter: 0.02, Leave: 0.25}}, 1).lostOf(false), 1
	for i := 1; i < len(lost); i++ {
		if lost[i] != lost[i-1]+1 {
			bursts++
		}
	}
	if mean := float64(len(lost)) / float64(bursts); math.Abs(mean-4) > 0.5 {
		t.Errorf("bursts last %.1f packets, want 4", mean)
	}
}

func TestATimedBurstEndsWhileTheSenderWaits(t *testing.T) {
	link, now, number := newTestLink(Link{Burst: Burst{Enter: 0.0001, Leave: 0.02, Step: ms}}, 1), time.Duration(0), 0
	for range 5 {
		for number++; link.send(now, number).Fate != Lost; number++ {
			now += 10 * ms
		}
		if now += time.Second; link.send(now, number).Fate != Delivered {
			t.Errorf("a copy sent a second after a loss at %v was lost too", now)
		}
	}
}

func TestOnlyTheFirstCopyOfALostPacketIsNeeded(t *testing.T) {
	link := newTestLink(Link{}, 1)
	link.send(0, 1)
	link.losses[0][Down].chance = 1
	link.send(0, 2)
	link.losses[0][Down].chance = 0
	for i, want := range []struct {
		number, original int
		needed           bool
	}{{1, 0, false}, {2, 1, true}, {2, 1, false}} {
		if r := link.send(ms, want.number); !r.Copy || r.Original != want.original || r.Needed != want.needed {
			t.Errorf("copy %d: %+v, want %+v", i, r, want)
		}
	}
}

func TestWhatTheServerRepeatsIsNoCopy(t *testing.T) {
	lan := newTestLink(Link{}, 1)
	wan := testLink{newSegment(Segment{Hop: WAN, Downstream: make([]Port, 1)}, 1, lan.truth)}
	for range 2 {
		if wan.send(0, 1).Copy || lan.send(0, 1).Copy {
			t.Fatal("a datagram that the router only forwarded counts as its copy")
		}
	}
	if !lan.send(0, 1).Copy {
		t.Error("a third instance, of two received, is not a copy")
	}
}

func TestAggregationBatchesInOrder(t *testing.T) {
	link := newTestLink(Link{Rate: 100e6, Aggregation: Aggregation{MaxWait: 3 * ms, Batch: 2 * ms}}, 1)
	var arrivals []time.Duration
	for n := range 1000 {
		r := link.send(time.Duration(n)*ms, n)
		if r.Arrived-r.Sent > 6*ms {
			t.Fatalf("packet %d took %v", n, r.Arrived-r.Sent)
		}
		arrivals = append(arrivals, r.Arrived)
	}
	if !slices.IsSorted(arrivals) {
		t.Error("packets were reordered")
	}
	if batches := len(slices.Compact(arrivals)); batches > 500 {
		t.Errorf("1000 packets came in %d batches", batches)
	}
}

func TestStallsDelayButLoseNothing(t *testing.T) {
	link := newTestLink(Link{Rate: 100e6, Stalls: Stalls{Every: time.Second, Min: 100 * ms, Max: 200 * ms}}, 1)
	var longest time.Duration
	for n := range 5000 {
		r := link.send(time.Duration(n)*ms, n)
		if r.Fate != Delivered {
			t.Fatalf("packet %d was %v", n, r.Fate)
		}
		longest = max(longest, r.Arrived-r.Sent)
	}
	if longest < 99*ms || longest > 201*ms {
		t.Errorf("the longest delay was %v, want a stall's length", longest)
	}
}

func TestATraceSharesItsSlotsAndLoops(t *testing.T) {
	link := newTestLink(Link{DownTrace: Trace{2 * ms, 2 * ms, 10 * ms}}, 1)
	for n, want := range []time.Duration{2, 2, 10, 12, 12, 12, 20} { // six packets fill five slots
		if r := link.send(0, n); r.Arrived != want*ms {
			t.Errorf("packet %d arrived at %v, want %v", n, r.Arrived, want*ms)
		}
	}
	if r := link.send(103*ms, 9); r.Arrived != 110*ms {
		t.Errorf("after a pause a packet arrived at %v, want the next slot, 110ms", r.Arrived)
	}
}

func TestAFrameReachesOnlyItsClient(t *testing.T) {
	ports := []Port{{FD: 10, MAC: net.HardwareAddr{2, 0, 0, 0, 0, 1}}, {FD: 11, MAC: net.HardwareAddr{2, 0, 0, 0, 0, 2}}}
	s, frame := newSegment(Segment{Downstream: ports}, 1, newTruth()), datagram(1)
	copy(frame, ports[1].MAC)
	if s.fromUpstream(0, frame); len(s.flights[Down]) != 1 || s.flights[Down][0].fd != 11 {
		t.Errorf("flights = %v, want one to the second client", s.flights[Down])
	}
}

func TestATraceCanBeginWhereItIsStrongest(t *testing.T) {
	// Its five seconds have 3, 0, 2, 2 and 1 slots.
	trace := Trace{100 * ms, 200 * ms, 300 * ms, 2100 * ms, 2200 * ms, 3100 * ms, 3200 * ms, 5000 * ms}
	start := trace.Strongest(2 * time.Second)
	want := Trace{100 * ms, 200 * ms, 1100 * ms, 1200 * ms, 3000 * ms, 3100 * ms, 3200 * ms, 3300 * ms}
	if got := trace.From(start); start != 2*time.Second || !slices.Equal(got, want) {
		t.Errorf("from %v: %v, want from 2s: %v", start, got, want)
	}
	if start := trace.Strongest(time.Minute); start != 0 {
		t.Errorf("a trace shorter than the stretch begins at %v", start)
	}
}

func TestParseTrace(t *testing.T) {
	if trace, err := ParseTrace(strings.NewReader("\ufeff0\r\n3\r\n\r\n3\r\n")); err != nil || !slices.Equal(trace, Trace{0, 3 * ms, 3 * ms}) {
		t.Errorf("a file from Windows gave %v, %v", trace, err)
	}
	for text, want := range map[string]string{"1\n2.5\n": "line 2", "5\n4\n": "earlier", "": "must last", "0\n0\n": "must last"} {
		if _, err := ParseTrace(strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("ParseTrace(%q) = %v, want an error with %q", text, err, want)
		}
	}
}

func FuzzTrace(f *testing.F) {
	f.Add("0\n1\n1\n7\n")
	f.Add("2147483647\n")
	f.Fuzz(func(t *testing.T, text string) {
		trace, err := ParseTrace(strings.NewReader(text))
		if err != nil {
			return
		}
		if r := newTestLink(Link{DownTrace: trace}, 1).send(0, 1); r.Arrived <= 0 || r.Arrived > trace.period() {
			t.Errorf("a packet arrived at %v, outside the trace's %v", r.Arrived, trace.period())
		}
	})
}

func FuzzFrame(f *testing.F) {
	f.Add(datagram(1))
	f.Add([]byte{12: 0x86, 13: 0xdd, 14: 0x60, 19: 8, 20: 58, 54: 128, 61: 0})
	f.Fuzz(func(t *testing.T, frame []byte) {
		if len(frame) < 14 {
			return
		}
		var r Record
		if r.describe(frame); r.Size > len(frame) {
			t.Errorf("a frame of %d bytes carries %d", len(frame), r.Size)
		}
	})
}

func TestLossEnds(t *testing.T) {
	if lost := newTestLink(Link{Loss: 1, LossEnds: 5 * ms}, 1).lostOf(false); !slices.Equal(lost, []int{0, 1, 2, 3, 4}) {
		t.Errorf("lost %v, want the first five", lost)
	}
}

func TestALateFrameIsOvertaken(t *testing.T) {
	link := newTestLink(Link{Reorder: Reorder{Share: 1, By: 2 * ms}}, 1)
	link.carry(0, Down, 0, datagram(0))
	link.Link.Reorder.Share = 0
	link.carry(ms, Down, 0, datagram(1))
	if flights := link.flights[Down]; flights[0].due != ms || flights[1].due != 2*ms {
		t.Errorf("due at %v and %v, want the second frame first", flights[0].due, flights[1].due)
	}
}

func TestASendersRetransmissionIsNoCopy(t *testing.T) {
	lan := newTestLink(Link{Loss: 1}, 1)
	wan := newSegment(Segment{Hop: WAN, Downstream: make([]Port, 1)}, 1, lan.truth)
	frame := datagram(0)
	ip := header.IPv4(frame[header.EthernetMinimumSize:])
	ip[9] = uint8(header.TCPProtocolNumber)
	header.TCP(ip.Payload()).Encode(&header.TCPFields{DstPort: 5000, SeqNum: 7, DataOffset: header.TCPMinimumSize})
	for i, step := range []struct{ fromSender, isCopy, needed bool }{{true, false, false}, {false, true, true}, {true, false, false}, {false, true, false}} {
		if step.fromSender {
			wan.carry(0, Down, 0, frame)
		}
		lan.carry(0, Down, 0, frame)
		lan.losses[0][Down].chance = 0
		if r := lan.truth.records[len(lan.truth.records)-1]; r.Protocol != TCP || r.Copy != step.isCopy || r.Needed != step.needed {
			t.Errorf("step %d: %+v, want %+v", i, r, step)
		}
	}
}
