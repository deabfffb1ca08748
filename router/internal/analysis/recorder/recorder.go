// Package recorder turns the data path's events into trace records.
package recorder

import (
	"context"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/netstack/quic"
	"github.com/pemi-router/pemi-router/router/internal/datapath"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
	"github.com/pemi-router/pemi-router/router/internal/trace"
)

const (
	// The tap is polled, because waking a blocked reader for each packet would
	// cost the packet loop a system call.
	pollEvery = 10 * time.Millisecond
	// MaxDescribed bounds the flows that are remembered as described. Beyond it
	// all are forgotten, and described again with their next event. A reader need
	// remember no more, so this never shrinks below what stored traces relied on.
	MaxDescribed = 1 << 15
)

// Tap is a stream of events that drops what is not read in time.
type Tap interface {
	Events() <-chan datapath.Event
	Dropped() uint64
	Close()
}

// Run passes the records of tap to emit, in batches that emit only borrows. It
// returns when ctx is done, the tap is closed or emit fails, and closes the tap.
func Run(ctx context.Context, tap Tap, emit func([]trace.Record) error) error {
	defer tap.Close()
	r := recorder{tap: tap, described: map[uint64]description{}}
	ticker := time.NewTicker(pollEvery)
	defer ticker.Stop()
	for {
		more := r.poll()
		if len(r.batch) > 0 {
			if err := emit(r.batch); err != nil {
				return err
			}
		}
		if r.closed || ctx.Err() != nil {
			return nil
		}
		if !more {
			select {
			case <-ticker.C:
			case <-ctx.Done():
			}
		}
	}
}

type description struct {
	confirmed bool
	version   uint32
}

type recorder struct {
	tap       Tap
	described map[uint64]description
	batch     []trace.Record
	now       engine.Time
	closed    bool
	// Events are dropped at the back of a full queue, so a gap is reported once
	// the untilGap events that were waiting have been read.
	reported uint64
	untilGap int
}

// poll refills the batch, and reports whether more events are waiting.
func (r *recorder) poll() bool {
	const maxBatch = 256
	r.batch = r.batch[:0]
	events := r.tap.Events()
	if r.untilGap == 0 && r.tap.Dropped() > r.reported {
		if r.untilGap = len(events); r.untilGap == 0 {
			r.addGap()
		}
	}
	for range maxBatch {
		select {
		case event, open := <-events:
			if r.closed = !open; r.closed {
				return false
			}
			r.add(&event)
		default:
			return false
		}
		if r.untilGap > 0 {
			if r.untilGap--; r.untilGap == 0 {
				r.addGap()
			}
		}
	}
	return true
}

func (r *recorder) addGap() {
	dropped := r.tap.Dropped()
	r.batch = append(r.batch, trace.Record{Type: trace.Gap, Time: r.now, Count: dropped - r.reported})
	r.reported = dropped
}

func (r *recorder) add(e *datapath.Event) {
	r.now = e.Time
	if e.Type == datapath.FlowClosed {
		// A flow that the trace never met needs no end either.
		if _, ok := r.described[e.Flow]; ok {
			delete(r.described, e.Flow)
			r.batch = append(r.batch, trace.Record{Type: trace.Close, Time: e.Time, Flow: e.Flow})
		}
		return
	}
	current := description{e.Confirmed, e.Version}
	if known, ok := r.described[e.Flow]; !ok || known != current {
		if len(r.described) >= MaxDescribed {
			clear(r.described)
		}
		r.described[e.Flow] = current
		r.batch = append(r.batch, describe(e))
	}
	if record := convert(e); record.Type != "" {
		r.batch = append(r.batch, record)
	}
}

func describe(e *datapath.Event) trace.Record {
	r := trace.Record{Type: trace.Flow, Time: e.Time, Flow: e.Flow, Client: e.Client, Remote: e.Remote}
	if e.TCP {
		r.Protocol = report.ProtocolTCP
	} else {
		r.QUIC, r.QUICVersion = e.Confirmed, quic.VersionName(e.Version)
	}
	return r
}

// The engine counts from 0, and a trace from 1 so that 0 can mean "none".
func number(id engine.PacketID) uint64 { return uint64(id) + 1 }

func convert(e *datapath.Event) trace.Record {
	r := trace.Record{Time: e.Time, Flow: e.Flow}
	switch e.Type {
	case datapath.DatagramSeen:
		r.SetPacket(e.Packet)
		copy(r.ID[:], e.Head[:])
		copy(r.ID[len(e.Head):], e.Tail[:])
		setDecision(&r, e.Decision)
	case datapath.SegmentSeen:
		r.SetSegment(&e.Segment)
		setDecision(&r, e.Decision)
	case datapath.ActionTaken:
		setAction(&r, e.Action)
	case datapath.EchoSeen:
		r.Type, r.Sent = trace.Echo, e.ProbeSent
	case datapath.RTTChanged:
		r.Type, r.LANRTT, r.WANRTT = trace.RTT, e.RTT[engine.LAN], e.RTT[engine.WAN]
	case datapath.FlowSuspended:
		r.Type = trace.Suspend
	}
	return r
}

func setDecision(r *trace.Record, d engine.Decision) {
	if d.Data {
		r.Seq = number(d.ID)
	} else if d.Hold {
		r.Held = number(d.ID)
	}
}

func setAction(r *trace.Record, a engine.Action) {
	switch a.Verb {
	case engine.Resend:
		r.Type, r.Seq = trace.Resend, number(a.ID)
	case engine.Suspect:
		r.Type, r.Seq = trace.Suspect, number(a.ID)
	case engine.Repaired:
		r.Type, r.Seq = trace.Repaired, number(a.ID)
	case engine.Flowlet:
		r.Type, r.Seq, r.Count = trace.Flowlet, number(a.ID), uint64(a.Count)
	case engine.Release:
		r.Type, r.Held = trace.Release, number(a.ID)
	case engine.Probe:
		r.Type, r.Direction = trace.Probe, trace.Down
		if a.To == engine.WAN {
			r.Direction = trace.Up
		}
	}
}
