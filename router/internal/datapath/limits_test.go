package datapath

import (
	"bytes"
	"testing"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/netstack/tunnel"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// flood sends one datagram on each of n tuples, no faster than the loop reads.
func (r *rig) flood(n int, tupleNumber func(int) tuple) {
	frames := make([]tunnel.Frame, 0, 100)
	for i := range n {
		if frames = append(frames, tupleNumber(i).up([]byte("flood"))); len(frames) == cap(frames) {
			r.inject(frames...)
			if got := len(r.output()); got != len(frames) {
				r.Fatalf("forwarded %d of %d", got, len(frames))
			}
			frames = frames[:0]
		}
	}
}

func TestClientWithAHundredThousandFlowsTakesHelpFromNobody(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		own, before := r.connect(host(1), 0), r.connect(host(2), 1)
		r.flood(100_000, func(i int) tuple { return tupleOf(host(1), i+1) })
		before.wantHelped("a flow from before the flood")
		r.connect(host(3), 1).wantHelped("a flow from after it")
		own.wantHelped("the flooder's own QUIC")
		if got, want := r.path.Status().Tracked, r.opts.Limits.FlowsPerClient+2; got != want || !r.warns(report.ClientFlowLimit) {
			r.Errorf("%d tuples are tracked, want %d and a warning", got, want)
		}
		r.sleep(warningLifetime)
		if got := r.path.Status().Tracked; got != 3 || r.warns(report.ClientFlowLimit) {
			r.Errorf("a minute later %d tuples are tracked, want 3 and no warning", got)
		}
	})
}

func TestForgedAddressesTakeHelpFromNobody(t *testing.T) {
	inRig(t, func(o *Options) { o.Limits.Clients, o.Limits.Flows = 20, 50 }, func(r *rig) {
		before := r.connect(host(1), 1)
		r.flood(2000, func(i int) tuple { return tupleOf(host(10+i/4), i) })
		r.flood(2000, func(i int) tuple { return tupleOf(host(10+i), i) })
		before.wantHelped("a flow from before the flood")
		r.connect(host(2), 1).wantHelped("a new client")
		if status := r.path.Status(); status.Tracked > 50 || !r.warns(report.ClientLimit) || !r.warns(report.FlowLimit) {
			r.Errorf("%d tuples are tracked, with warnings %+v", status.Tracked, status.Warnings)
		}
	})
}

func TestFullTableIsSharedFairly(t *testing.T) {
	inRig(t, func(o *Options) { o.Limits.Flows = 8 }, func(r *rig) {
		for client := range 2 {
			for port := range 20 {
				r.connect(host(client), port)
			}
		}
		if clients := r.path.Clients(); clients[0].Flows != 4 || clients[1].Flows != 4 {
			r.Errorf("the clients have %d and %d flows, want 4 each", clients[0].Flows, clients[1].Flows)
		}
		r.wantPayloads("a flow with no place", connection{tupleOf(host(1), 19), r}.packets(3)...)
	})
}

func TestOneClientGetsHalfOfTheBuffers(t *testing.T) {
	inRig(t, func(o *Options) { o.Limits.BufferedBytes = 20 * 1536 }, func(r *rig) {
		r.wantPayloads("kept or not", r.connect(host(1), 1).packets(30)...)
		r.wantCount(report.BufferLimit, 20)
		r.connect(host(2), 1).wantHelped("another client")
	})
}

func TestRecordsAreTakenFromTheClientWithTheMost(t *testing.T) {
	const limit = 2000
	inRig(t, func(o *Options) { o.Limits.BufferedBytes, o.Bypass = limit*bytesPerRecord, false }, func(r *rig) {
		modest := r.connect(host(1), 1)
		first := modest.packets(50)[0]
		for port := range 10 {
			r.connect(host(2), port).packets(500)
		}
		r.path.do(func(l *loop) {
			if l.records.total > limit {
				r.Errorf("%d records, want %d at most", l.records.total, limit)
			}
		})
		modest.act(do(engine.Resend, 0)...)
		if got := r.payloads(); !bytes.Equal(got[len(got)-1], first) {
			r.Error("the modest client lost its packets")
		}
	})
}

func TestRepliesBeyondTheLimitAreForwarded(t *testing.T) {
	inRig(t, func(o *Options) { o.Limits.HeldReplies = 4 }, func(r *rig) {
		c := r.connect(host(1), 1)
		c.script(func(s *script) { s.hold = holdAll })
		r.wantPayloads("two are held", c.replies(5)[2:]...)
		r.wantCount(report.HeldLimit, 3)
		c.wantHelped("packets are still kept")
	})
}

func TestProbesAreLimited(t *testing.T) {
	inRig(t, func(o *Options) { o.Limits.ProbesPerSecond = 8 }, func(r *rig) {
		flows := []connection{r.connect(host(1), 1), r.connect(host(2), 1)}
		for range 2 {
			for i, want := range []int{4, 2} {
				flows[i].act(do(engine.Probe, make([]engine.PacketID, 10)...)...)
				if got := len(r.output()); got != want {
					r.Errorf("client %d sent %d probes, want %d", i, got, want)
				}
			}
			r.sleep(time.Second)
		}
		r.wantCount(report.ProbeLimit, 28)
	})
}

func TestLogLinesAreLimited(t *testing.T) {
	inRig(t, func(o *Options) { o.Log.(*logrus.Logger).SetLevel(logrus.DebugLevel) }, func(r *rig) {
		r.sleep(time.Second)
		r.logged.Reset()
		for port := range 25 {
			r.connect(host(1), port)
		}
		if got := len(r.logged.AllEntries()); got != 10 {
			r.Errorf("logged %d lines, want 10", got)
		}
		r.wantCount(report.LogLimit, 15)
	})
}

func TestIdleFlowIsForgottenButNotItsClient(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		r.connect(host(1), 1)
		r.sleep(119 * time.Second)
		if got := len(r.path.Flows()); got != 1 {
			r.Errorf("%d flows after 119 s, want 1", got)
		}
		r.sleep(2 * time.Second)
		if flows, clients := r.path.Flows(), r.path.Clients(); len(flows) != 0 || len(clients) != 1 || clients[0].PacketsUp != 1 {
			r.Errorf("after 121 s: %+v and %+v", flows, clients)
		}
		r.sleep(clientTimeout)
		if clients := r.path.Clients(); len(clients) != 0 {
			r.Errorf("after an hour: %+v", clients)
		}
	})
}

// slowLog takes a millisecond for each line.
type slowLog struct{}

func (slowLog) Write(line []byte) (int, error) {
	time.Sleep(time.Millisecond)
	return len(line), nil
}

func TestLinesStillQueuedAtExitAreLogged(t *testing.T) {
	inRig(t, func(o *Options) {
		o.Log.(*logrus.Logger).SetLevel(logrus.DebugLevel)
		o.Log.(*logrus.Logger).SetOutput(slowLog{})
		o.Log.(*logrus.Logger).SetNoLock()
	}, func(r *rig) {
		r.sleep(time.Second)
		r.logged.Reset()
		r.path.do(func(l *loop) {
			for range 40 {
				l.send(line{level: logrus.InfoLevel, message: "last words"})
			}
		})
		if err := r.path.Close(); err != nil || len(r.logged.AllEntries()) != 40 {
			r.Errorf("logged %d of 40 lines; Close: %v", len(r.logged.AllEntries()), err)
		}
	})
}

func TestSmallLimitsLeaveTheCollectorRoom(t *testing.T) {
	if got := (Limits{Flows: 1, Clients: 1, BufferedBytes: 64 << 10}).heapBound(); got < 32<<20 {
		t.Errorf("the heap is bound to %d bytes", got)
	}
}
