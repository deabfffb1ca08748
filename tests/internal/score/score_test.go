package score

import (
	"bytes"
	"reflect"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/router/trace"
	"github.com/pemi-router/pemi-router/tests/internal/emulator"
)

const ms = time.Millisecond

func scoreOf(t *testing.T, truth []emulator.Record, records ...trace.Record) (Score, error) {
	var file bytes.Buffer
	w, _ := trace.NewWriter(&file, trace.Header{})
	for _, r := range append(records, trace.Record{Type: trace.End}) {
		if err := w.Write(&r); err != nil {
			t.Fatal(err)
		}
	}
	return Trace(&file, truth)
}

func crossing(id byte, hop emulator.Hop, direction emulator.Direction, sent, arrived time.Duration, fate emulator.Fate) emulator.Record {
	return emulator.Record{ID: emulator.ID{id}, Protocol: emulator.UDP, Hop: hop, Direction: direction, Sent: sent, Arrived: arrived, Fate: fate}
}

func data(n byte) trace.Record {
	return trace.Record{Type: trace.Packet, Time: time.Duration(n) * ms, Direction: trace.Down, ID: trace.ID{n}, Seq: uint64(n)}
}

func TestOneLossFoundOneMissedAndOneFalseAlarm(t *testing.T) {
	repair := crossing(2, emulator.LAN, emulator.Down, 0, 0, emulator.Delivered)
	repair.Copy = true
	got, err := scoreOf(t, []emulator.Record{
		crossing(1, emulator.LAN, emulator.Down, 0, 0, emulator.Delivered),
		crossing(2, emulator.LAN, emulator.Down, 0, 0, emulator.Lost),
		crossing(3, emulator.LAN, emulator.Down, 0, 0, emulator.QueueDrop),
		repair,
	}, data(1), data(2), data(3), data(4),
		trace.Record{Type: trace.Suspect, Time: 7 * ms, Seq: 1},
		trace.Record{Type: trace.Suspect, Time: 7 * ms, Seq: 2},
		trace.Record{Type: trace.Suspect, Time: 8 * ms, Seq: 2},
		trace.Record{Type: trace.Suspect, Time: 8 * ms, Seq: 3, Flow: 9})
	want := Score{Packets: 3, Lost: 2, Suspected: 2, Found: 1, Delays: []time.Duration{5 * ms}}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}

func TestRoundTripsIncludeTheReceiversDelayButNotTheSenders(t *testing.T) {
	got, err := scoreOf(t, []emulator.Record{
		crossing(1, emulator.LAN, emulator.Down, 0, 1*ms, emulator.Delivered),
		crossing(2, emulator.LAN, emulator.Down, 1*ms, 2*ms, emulator.Lost),
		crossing(9, emulator.LAN, emulator.Up, 3*ms, 4*ms, emulator.Delivered),
		crossing(9, emulator.WAN, emulator.Up, 4*ms, 29*ms, emulator.Delivered),
		crossing(3, emulator.WAN, emulator.Down, 60*ms, 85*ms, emulator.Delivered),
	},
		trace.Record{Type: trace.RTT, LANRTT: 3 * ms, WANRTT: 52 * ms},
		trace.Record{Type: trace.Packet, Direction: trace.Up, ID: trace.ID{9}}, data(3))
	want := [2][]Sample{emulator.LAN: {{4 * ms, 3 * ms}}, emulator.WAN: {{50 * ms, 52 * ms}}}
	if err != nil || !reflect.DeepEqual(got.RTT, want) {
		t.Errorf("got %v, %v; want %v", got.RTT, err, want)
	}
}

func TestTraceWithAGapIsNotScored(t *testing.T) {
	if _, err := scoreOf(t, nil, trace.Record{Type: trace.Gap, Count: 1}); err == nil {
		t.Error("got a score, want an error")
	}
}
