package score

import (
	"bytes"
	"encoding/json"
	"reflect"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/tests/internal/emulator"
)

const ms = time.Millisecond

func scoreOf(t *testing.T, truth []emulator.Record, records ...line) (Score, error) {
	var file bytes.Buffer
	w := json.NewEncoder(&file)
	for _, r := range append(records, line{Type: "end"}) {
		if err := w.Encode(&r); err != nil {
			t.Fatal(err)
		}
	}
	return Trace(&file, truth)
}

func crossing(id byte, hop emulator.Hop, direction emulator.Direction, sent, arrived time.Duration, fate emulator.Fate) emulator.Record {
	return emulator.Record{ID: emulator.ID{id}, Protocol: emulator.UDP, Hop: hop, Direction: direction, Sent: sent, Arrived: arrived, Fate: fate}
}

func data(n byte) line {
	return line{Type: "packet", Time: time.Duration(n) * ms, Direction: "down", ID: hexID{n}, Seq: uint64(n)}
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
		line{Type: "suspect", Time: 7 * ms, Seq: 1},
		line{Type: "suspect", Time: 7 * ms, Seq: 2},
		line{Type: "suspect", Time: 8 * ms, Seq: 2},
		line{Type: "suspect", Time: 8 * ms, Seq: 3, Flow: 9})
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
		line{Type: "rtt", LANRTT: 3 * ms, WANRTT: 52 * ms},
		line{Type: "packet", Direction: "up", ID: hexID{9}}, data(3))
	want := [2][]Sample{emulator.LAN: {{4 * ms, 3 * ms}}, emulator.WAN: {{50 * ms, 52 * ms}}}
	if err != nil || !reflect.DeepEqual(got.RTT, want) {
		t.Errorf("got %v, %v; want %v", got.RTT, err, want)
	}
}

func TestTraceWithAGapIsNotScored(t *testing.T) {
	if _, err := scoreOf(t, nil, line{Type: "gap"}); err == nil {
		t.Error("got a score, want an error")
	}
}
