package recorder

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/engine/tcp"
	"github.com/pemi-router/pemi-router/router/internal/datapath"
	"github.com/pemi-router/pemi-router/router/internal/trace"
)

// endedTap holds the last events of a data path that has stopped.
type endedTap struct {
	events  chan datapath.Event
	dropped uint64
	closed  bool
}

func (t *endedTap) Events() <-chan datapath.Event { return t.events }
func (t *endedTap) Dropped() uint64               { return t.dropped }
func (t *endedTap) Close()                        { t.closed = true }

func stream(t *testing.T, dropped uint64, events ...datapath.Event) string {
	tap := &endedTap{events: make(chan datapath.Event, len(events)), dropped: dropped}
	for i, e := range events {
		e.Time, e.Flow = time.Duration(i), 7
		e.Client, e.Remote = netip.MustParseAddrPort("10.0.0.2:5000"), netip.MustParseAddrPort("192.0.2.1:443")
		tap.events <- e
	}
	close(tap.events)
	w := httptest.NewRecorder()
	if err := Stream(context.Background(), tap, trace.Header{}, w); err != nil || !tap.closed {
		t.Fatalf("Stream: %v; tap closed: %v", err, tap.closed)
	}
	return w.Body.String()
}

func TestEveryEventBecomesItsRecord(t *testing.T) {
	act := func(a engine.Action) datapath.Event { return datapath.Event{Type: datapath.ActionTaken, Action: a} }
	got := strings.Split(stream(t, 3,
		datapath.Event{
			Packet: engine.Packet{From: engine.WAN, Size: 1200, Spin: true}, Decision: engine.Decision{Data: true},
			Head: [8]byte{1, 7: 2}, Tail: [8]byte{3, 7: 4},
		},
		datapath.Event{Packet: engine.Packet{Size: 30, Kind: engine.Handshake}, Decision: engine.Decision{Hold: true, ID: 4}},
		act(engine.Action{Verb: engine.Flowlet, Count: 5}),
		act(engine.Action{Verb: engine.Suspect, ID: 1}),
		act(engine.Action{Verb: engine.Resend, ID: 1}),
		act(engine.Action{Verb: engine.Repaired, ID: 1}),
		act(engine.Action{Verb: engine.Release, ID: 4}),
		act(engine.Action{Verb: engine.Probe, To: engine.LAN}),
		datapath.Event{Type: datapath.EchoSeen, ProbeSent: 7},
		datapath.Event{Type: datapath.RTTChanged, RTT: [2]time.Duration{2, 50}},
		datapath.Event{Type: datapath.FlowSuspended, Confirmed: true, Version: 1},
	), "\n")[1:]
	want := strings.Split(`{"type":"flow","t_ns":0,"flow":7,"client":"10.0.0.2:5000","remote":"192.0.2.1:443"}
{"type":"packet","t_ns":0,"flow":7,"dir":"down","size":1200,"kind":"short","spin":true,"id":"01000000000000020300000000000004","seq":1}
{"type":"packet","t_ns":1,"flow":7,"dir":"up","size":30,"kind":"handshake","held":5}
{"type":"flowlet","t_ns":2,"flow":7,"seq":1,"count":5}
{"type":"suspect","t_ns":3,"flow":7,"seq":2}
{"type":"resend","t_ns":4,"flow":7,"seq":2}
{"type":"repaired","t_ns":5,"flow":7,"seq":2}
{"type":"release","t_ns":6,"flow":7,"held":5}
{"type":"probe","t_ns":7,"flow":7,"dir":"down"}
{"type":"echo","t_ns":8,"flow":7,"sent_ns":7}
{"type":"rtt","t_ns":9,"flow":7,"lan_rtt_ns":2,"wan_rtt_ns":50}
{"type":"flow","t_ns":10,"flow":7,"client":"10.0.0.2:5000","remote":"192.0.2.1:443","quic":true,"quic_version":"v1"}
{"type":"suspend","t_ns":10,"flow":7}
{"type":"gap","t_ns":10,"count":3}
`, "\n")
	if !slices.Equal(got, want) {
		t.Errorf("got\n%s", strings.Join(got, "\n"))
	}
}

func TestTCPIsRecordedUntilItsFlowCloses(t *testing.T) {
	closed := datapath.Event{Type: datapath.FlowClosed}
	segment := func(s tcp.Segment, d engine.Decision) datapath.Event {
		return datapath.Event{Type: datapath.SegmentSeen, TCP: true, Confirmed: true, Segment: s, Decision: d}
	}
	whole := stream(t, 0,
		closed, // before the trace has met it
		segment(tcp.Segment{From: engine.WAN, Seq: 100, Size: 1448, ACK: true}, engine.Decision{Data: true}),
		segment(tcp.Segment{From: engine.LAN, Ack: 90, ACK: true, SACK: [4]tcp.Block{{Start: 100, End: 1548}}, Blocks: 1}, engine.Decision{Hold: true}),
		closed,
	)
	const want = `{"type":"flow","t_ns":1,"flow":7,"client":"10.0.0.2:5000","remote":"192.0.2.1:443","protocol":"tcp"}
{"type":"segment","t_ns":1,"flow":7,"dir":"down","size":1448,"tcp":{"seq":100,"ack":0,"window":0},"seq":1}
{"type":"segment","t_ns":2,"flow":7,"dir":"up","tcp":{"seq":0,"ack":90,"window":0,"sack":[[100,1548]]},"held":1}
{"type":"close","t_ns":3,"flow":7}
`
	if _, got, _ := strings.Cut(whole, "\n"); got != want {
		t.Errorf("got\n%s", got)
	}
	if saved, _ := save(io.Discard, whole, 1e6); saved.Packets != 2 {
		t.Errorf("saved %+v, want 2 packets", saved)
	}
}

func save(w io.Writer, stream string, maxSize uint64) (Saved, error) {
	return Saver{MaxSize: maxSize, WhyBroken: func() string { return RouterStopped }, Progress: func(Saved) {}}.Save(w, strings.NewReader(stream))
}

func TestSavedTraceIsWholeAndWithinItsSize(t *testing.T) {
	whole := stream(t, 9, make([]datapath.Event, 600)...)
	for _, c := range []struct {
		stream  string
		maxSize uint64
		reason  string
	}{
		{whole, MinSize, SizeReached},
		{whole, 10_000, SizeReached},
		{whole[:5000], 1e6, RouterStopped},
	} {
		var file bytes.Buffer
		saved, err := save(&file, c.stream, c.maxSize)
		if err != nil || saved.Bytes != uint64(file.Len()) || saved.Bytes > c.maxSize {
			t.Fatalf("saved %+v in %d bytes, %v; want at most %d", saved, file.Len(), err, c.maxSize)
		}
		r, err := trace.NewReader(&file)
		var last trace.Record
		for err == nil && last.Type != trace.End {
			last, err = r.Next()
		}
		if err != nil || last.Reason != c.reason || uint64(last.Time) != saved.Packets-1 {
			t.Errorf("after %d packets the trace ends with %+v, %v; want reason %q", saved.Packets, last, err, c.reason)
		}
	}
	if saved, _ := save(io.Discard, whole, 1e6); saved.Packets != 600 || saved.Missing != 9 {
		t.Errorf("saved %+v, want 600 packets and 9 missing", saved)
	}
}

func TestFullDiskIsAnError(t *testing.T) {
	r, w := io.Pipe()
	r.Close()
	if _, err := save(w, stream(t, 0), 1e6); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("got %v", err)
	}
}
