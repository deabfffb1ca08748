// Package score holds a router's trace up to the link emulator's truth.
//
// The two are joined by each datagram's ID, so their clocks need not agree.
package score

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/tests/internal/emulator"
)

// Score says how good the verdicts of a trace were.
type Score struct {
	// Packets counts the senders' packets that the truth knows, and Lost those
	// that did not get from the router to the receiver, for whatever cause.
	Packets, Lost int
	// Suspected counts the packets thought lost, and Found those that were.
	Suspected, Found int
	// Delays run from each found packet to its verdict.
	Delays []time.Duration
	// RTT pairs true round trips on each hop with the estimate of that moment.
	RTT [2][]Sample
}

// Sample is a true round trip, and the router's estimate as it ended.
type Sample struct{ True, Estimate time.Duration }

type packetKey struct{ flow, seq uint64 }

type packet struct {
	at   time.Duration
	lost bool
}

// Trace scores the trace in r.
func Trace(r io.Reader, records []emulator.Record) (Score, error) {
	j := join{truth: index(records), packets: map[packetKey]packet{}, estimates: map[uint64][2]time.Duration{}}
	for lines := json.NewDecoder(r); ; {
		var record line
		if err := lines.Decode(&record); err != nil {
			return Score{}, fmt.Errorf("the trace stops short of its end record: %w", err)
		}
		switch record.Type {
		case "end":
			return j.Score, nil
		case "gap":
			return Score{}, errors.New("the trace has a gap, so verdicts may be missing")
		}
		j.add(&record)
	}
}

type join struct {
	Score
	truth     truth
	packets   map[packetKey]packet
	estimates map[uint64][2]time.Duration // by flow, then by hop
}

func (j *join) add(r *line) {
	switch key := (packetKey{r.Flow, r.Seq}); r.Type {
	case "rtt":
		j.estimates[r.Flow] = [2]time.Duration{emulator.LAN: r.LANRTT, emulator.WAN: r.WANRTT}
	case "packet":
		j.addPacket(key, r)
	case "suspect":
		p, known := j.packets[key]
		if !known {
			return
		}
		delete(j.packets, key)
		j.Suspected++
		if p.lost {
			j.Found++
			j.Delays = append(j.Delays, r.Time-p.at)
		}
	}
}

func (j *join) addPacket(key packetKey, r *line) {
	behind, ahead := emulator.WAN, emulator.LAN
	if r.Direction == "up" {
		behind, ahead = ahead, behind
	}
	isData := r.Seq != 0
	if onward, ok := j.truth.byID[sighting{emulator.ID(r.ID), ahead}]; ok && isData {
		p := packet{at: r.Time, lost: onward.Fate != emulator.Delivered}
		j.packets[key] = p
		j.Packets++
		if p.lost {
			j.Lost++
		}
	}
	arrived, ok := j.truth.byID[sighting{emulator.ID(r.ID), behind}]
	estimate := j.estimates[r.Flow][behind]
	if !ok || estimate == 0 {
		return
	}
	if cause, ok := j.truth.latestBefore(arrived); ok {
		rtt := arrived.Arrived - cause.Sent
		if isData {
			// A sender does not send because it was just spoken to.
			rtt -= arrived.Sent - cause.Arrived
		}
		j.RTT[behind] = append(j.RTT[behind], Sample{True: rtt, Estimate: estimate})
	}
}

type sighting struct {
	id  emulator.ID
	hop emulator.Hop
}

// stream is one direction of one flow on one hop.
type stream struct {
	hop       emulator.Hop
	direction emulator.Direction
	client    int
	port      uint16
}

type truth struct {
	byID      map[sighting]*emulator.Record
	delivered map[stream][]*emulator.Record // in order of arrival
}

func index(records []emulator.Record) truth {
	t := truth{map[sighting]*emulator.Record{}, map[stream][]*emulator.Record{}}
	for i := range records {
		r := &records[i]
		if r.Protocol != emulator.UDP {
			continue
		}
		if !r.Copy {
			t.byID[sighting{r.ID, r.Hop}] = r
		}
		if r.Fate == emulator.Delivered {
			s := stream{r.Hop, r.Direction, r.Client, r.Port}
			t.delivered[s] = append(t.delivered[s], r)
		}
	}
	for _, list := range t.delivered {
		slices.SortStableFunc(list, func(a, b *emulator.Record) int { return cmp.Compare(a.Arrived, b.Arrived) })
	}
	return t
}

// latestBefore returns the last datagram that r's sender had got when r left.
func (t truth) latestBefore(r *emulator.Record) (*emulator.Record, bool) {
	other := t.delivered[stream{r.Hop, r.Direction ^ 1, r.Client, r.Port}]
	n, _ := slices.BinarySearchFunc(other, r.Sent, func(o *emulator.Record, at time.Duration) int { return cmp.Compare(o.Arrived, at) })
	if n == 0 {
		return nil, false
	}
	return other[n-1], true
}
