package datapath

import (
	"bytes"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/netstack/packet"
	"github.com/pemi-router/pemi-router/netstack/quic"
	"github.com/pemi-router/pemi-router/netstack/steer"
	"github.com/pemi-router/pemi-router/netstack/tunnel"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

const mss = 1000

// download makes the frames of one TCP connection. It counts in segments.
type download struct {
	ends steer.Flow
	rig  *rig
	next int
}

func downloadTo(client netip.Addr, port int) *download {
	d := &download{ends: tupleOf(client, port).ends}
	d.ends.TCP = true
	return d
}

func sequence(n int) uint32 { return uint32(1 + n*mss) }

// data is merged if it spans several segments, each of which is filled with its number.
func (d *download) data(from, to int) (f tunnel.Frame) {
	t := packet.TCP{Src: d.ends.Remote, Dst: d.ends.Client, Flags: packet.ACK, Seq: sequence(from)}
	for n := from; n < to; n++ {
		t.Payload = append(t.Payload, bytes.Repeat([]byte{byte(n)}, mss)...)
	}
	if f.Packet = packet.AppendTCP(nil, &t); to-from > 1 {
		f.SegmentSize, f.Burst = mss, unix.VIRTIO_NET_HDR_GSO_TCPV4
	}
	return f
}

func (d *download) ack(n int, sack ...int) tunnel.Frame {
	t := packet.TCP{Src: d.ends.Client, Dst: d.ends.Remote, Flags: packet.ACK, Ack: sequence(n), Window: 100}
	if len(sack) > 0 {
		t.Blocks, t.SACK[0] = 1, [2]uint32{sequence(sack[0]), sequence(sack[1])}
	}
	return tunnel.Frame{Packet: packet.AppendTCP(nil, &t)}
}

// sample is a download whose client has just shown a gap to the kernel.
func (r *rig) sample(client netip.Addr, port int) *download {
	d := downloadTo(client, port)
	d.rig = r
	r.inject(d.ack(-2, -1, 0))
	d.wantWritten("a sample", d.ack(-2, -1, 0))
	return d
}

func (d *download) wantWritten(why string, want ...tunnel.Frame) {
	d.rig.Helper()
	same := func(got written, want tunnel.Frame) bool {
		var a, b packet.TCP
		return a.Parse(got.Packet) && b.Parse(want.Packet) && got.SegmentSize == want.SegmentSize &&
			a.Src == b.Src && a.Seq == b.Seq && a.Ack == b.Ack && a.Options == b.Options && bytes.Equal(a.Payload, b.Payload)
	}
	if got := d.rig.output(); !slices.EqualFunc(got, want, same) {
		d.rig.Fatalf("%s: wrote %d frames that are not the %d wanted", why, len(got), len(want))
	}
}

func (d *download) wantWatched(want bool, why string) {
	d.rig.Helper()
	connection{tuple{ends: d.ends}, d.rig}.wantDiverted(want, why)
}

// clean passes segments with no loss, and waits for the next chores.
func (d *download) clean(segments int) {
	for end := d.next + segments; d.next < end; d.next += 32 {
		d.rig.inject(d.data(d.next, d.next+32))
		d.rig.sleep(time.Millisecond)
		d.rig.inject(d.ack(d.next + 32))
	}
	d.rig.sleep(lastWord + steer.RenewEvery)
	d.rig.output()
}

// lose has the client miss the second of four merged segments.
func (d *download) lose() {
	d.rig.Helper()
	n := d.next
	d.next += 4
	d.rig.inject(d.data(n, n+4))
	d.wantWritten("merged segments cross whole", d.data(n, n+4))
	d.rig.sleep(time.Millisecond)
	d.rig.inject(d.ack(n+1, n+2, n+4))
	d.wantWritten("only the missing bytes, and no ACK", d.data(n+1, n+2))
	d.rig.sleep(time.Millisecond)
	d.rig.inject(d.ack(n + 4))
	d.wantWritten("only the ACK that shows no gap", d.ack(n+4))
}

func TestAGapBringsTCPInAndItsLossesAreRepaired(t *testing.T) {
	for _, client := range bothFamilies {
		inRig(t, nil, func(r *rig) {
			d := r.sample(client, 1)
			d.wantWatched(true, "after a gap")
			for range 3 {
				d.clean(64)
				d.lose()
			}
			r.sleep(time.Second)
			status, flow, c := r.path.Status(), r.path.Flows()[0], r.path.Clients()[0]
			want := report.TCP{Segments: uint64(d.next), Lost: 3, Repaired: 3, Copies: 3}
			if *flow.TCP != want || c.TCP != want || status.Counters.TCP != want || status.Counters.Repaired != 3 {
				r.Errorf("counted %+v, %+v and %+v, want %+v", flow.TCP, c.TCP, status.Counters, want)
			}
			if flow.Protocol != "tcp" || !flow.Helped || !c.TCPWatched || c.Reason != "helping" || c.LossFrom != "tcp" || c.RTTMs != 1 {
				r.Errorf("%+v\n%+v", flow, c)
			}
			if status.BufferedBytes != 0 || status.HeldReplies != 0 {
				r.Errorf("%d bytes and %d ACKs are left", status.BufferedBytes, status.HeldReplies)
			}
		})
	}
}

func TestAPendingUndoKeepsOnlyItsOwnSegment(t *testing.T) {
	for _, proof := range []bool{false, true} {
		inRig(t, nil, func(r *rig) {
			d := r.sample(host(1), 1)
			r.inject(d.data(0, 2))
			r.sleep(20 * time.Millisecond) // a queue may be to blame
			r.inject(d.ack(-2, -1, 2))
			r.inject(d.data(-2, -1))
			r.sleep(time.Millisecond)
			r.inject(d.ack(2))
			d.next = 2
			d.clean(3200)
			if got := r.path.Status().BufferedBytes; got != bufferSizes[1] {
				r.Fatalf("%d bytes are stored, want one segment", got)
			}
			if n := d.next; proof {
				r.inject(d.data(n, n+4))
				r.sleep(time.Millisecond)
				r.output()
				r.inject(d.ack(n+1, n+2, n+4))
				d.wantWritten("the copy, and the retransmission again", d.data(n+1, n+2), d.data(-2, -1))
				r.inject(d.ack(n+4, -2, -1))
			} else {
				r.sleep(keptTimeout + time.Second)
			}
			if got := r.path.Status().BufferedBytes; got != 0 {
				r.Errorf("%d bytes are left", got)
			}
		})
	}
}

func TestARetransmissionThatWaitedIsNoCopy(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		d := r.sample(host(1), 1)
		stamped := func(n int) tunnel.Frame {
			t := packet.TCP{Src: d.ends.Remote, Dst: d.ends.Client, Flags: packet.ACK, Seq: sequence(n), Payload: make([]byte, mss)}
			t.TSval, t.TSecr = 10, 1
			return tunnel.Frame{Packet: packet.AppendTCP(nil, &t)}
		}
		r.inject(stamped(0), stamped(-2))
		d.wantWritten("it waits", stamped(0))
		r.inject(d.ack(-2, -1, 1))
		d.wantWritten("it goes on", stamped(-2), d.ack(-2, -1, 1))
		r.path.do(func(l *loop) {
			if billed := l.table.byAddr[host(1)].metering.CopiedBytes; billed != 0 || l.share.copies != 0 {
				r.Errorf("%d bytes are billed to the client, and %d to the link", billed, l.share.copies)
			}
		})
	})
}

func TestTCPGoesBackWhenNothingIsLost(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		for _, rest := range []time.Duration{time.Second, 2 * time.Second} {
			d := r.sample(host(1), 1)
			d.clean(trialSegments)
			r.sample(host(1), 1).wantWatched(false, "a gap just after a trial that found nothing")
			r.sleep(rest)
		}
		d := r.sample(host(1), 1)
		d.clean(64)
		d.lose()
		d.clean(2 * trialSegments)
		r.sleep(lossyTime / 2)
		d.wantWatched(true, "known to be lossy")
		d.clean(lossySegments)
		d.wantWatched(false, "clean for long")

		d = r.sample(host(2), 1)
		r.sleep(trialTime + time.Second)
		d.wantWatched(false, "silent")
	})
}

func TestTCPFollowsTheSettings(t *testing.T) {
	for name, c := range map[string]struct {
		change  func(*Options)
		watched bool
	}{
		"switched off": {func(o *Options) { o.TCP = false }, false},
		"paper":        {func(o *Options) { o.Engine.Profile = engine.Paper }, false},
		"observe":      {func(o *Options) { o.Engine.Profile = engine.Observe }, true},
		"no room":      {func(o *Options) { o.Limits.BufferedBytes = 1 }, true},
	} {
		inRig(t, nil, func(r *rig) {
			d := r.sample(host(1), 1)
			d.clean(64)
			c.change(&r.opts)
			r.reconfigure()
			d.wantWatched(c.watched, name)
			frames := []tunnel.Frame{d.data(64, 68), d.ack(65, 66, 68)}
			r.inject(frames...)
			d.wantWritten(name, frames...)
			if got := r.opts.steering().TCP; got != c.watched {
				r.Errorf("%s: samples = %v", name, got)
			}
		})
	}
}

func TestAQUICRepairBringsTheClientsTCPIn(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		r.connect(host(1), 1).act(do(engine.Repaired, 0)...)
		d := downloadTo(host(1), 2)
		d.rig = r
		d.wantWatched(true, "its link is lossy")
	})
}

func TestAnUploadIsLeftToTheKernel(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		d := r.sample(host(1), 1)
		r.inject(d.data(0, 0))
		up := packet.TCP{Src: d.ends.Client, Dst: d.ends.Remote, Flags: packet.ACK, Ack: sequence(0), Payload: make([]byte, mss)}
		for range 400 {
			up.Seq += mss
			r.inject(tunnel.Frame{Packet: packet.AppendTCP(nil, &up)})
		}
		if d.wantWatched(false, "an upload"); len(r.output()) != 401 || r.path.Flows()[0].Reason != "upload" {
			r.Errorf("%+v", r.path.Flows())
		}
	})
}

func TestTCPThatStaysInTheKernelIsJudgedClean(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		r.sleep(time.Millisecond)
		r.kernel.with(func() { r.kernel.counts[host(1)] = steer.Count{Down: steer.Bytes{TCP: 7e6}, Segments: 5000} })
		r.sleep(idlePoll)
		if c := r.path.Clients(); len(c) != 1 || c[0].Reason != "no-loss" || c[0].LossHigh > 0.001 || c[0].TCPWatched {
			r.Errorf("%+v", c)
		}
	})
}

func TestSeeingOneDirectionIsAWarning(t *testing.T) {
	for name, story := range map[string]func(*rig){
		"but not what it receives": func(r *rig) {
			d := r.sample(host(1), 1)
			r.sleep(oneWayTime)
			r.inject(d.ack(300))
		},
		"but not what it sends": func(r *rig) {
			c := connection{tupleOf(host(1), 1), r}
			r.inject(c.down(c.server.Long(quic.Initial, 1200)))
			c.packets(oneWayDatagrams)
		},
	} {
		inRig(t, nil, func(r *rig) {
			r.connect(host(2), 1).packets(100)
			r.inject(slices.Repeat(tupleOf(host(3), 1).handshake()[:1], 20)...) // a server that is down
			if r.output(); r.warns(report.OneWay) {
				r.Fatal("a warning without cause")
			}
			story(r)
			if w := r.path.Status().Warnings; len(w) != 1 || !strings.Contains(w[0].Message, name) || !strings.Contains(w[0].Message, host(1).String()) {
				r.Errorf("%s: %+v", name, w)
			}
		})
	}
}

func TestOneDirectionIsSeenAllRoundTheSequence(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		d := r.sample(host(1), 2)
		r.sleep(oneWayTime)
		for i := range 20 {
			r.inject(d.ack((i + 1) * (1 << 28 / mss)))
		}
		r.wantCount(report.OneWay, 20)
	})
}

func TestSegmentsAllocateNothing(t *testing.T) {
	skipUnderRace(t)
	m, d := newTreadmill(engine.Auto, 1), downloadTo(host(1), 1)
	var frames []tunnel.Frame
	for n := 0; n < 30*20*30; n += 20 {
		frames = append(frames, d.data(n, n+20), d.ack(n+1, n+2, n+20), d.ack(n+20))
	}
	m.loop.receive(d.ack(0))
	allocations := testing.AllocsPerRun(20, func() {
		for _, frame := range frames[:90] {
			m.loop.now += 500 * time.Microsecond
			m.loop.receive(frame)
			m.loop.fireTimers()
		}
		frames = frames[90:]
	})
	if repaired := m.loop.counters.tcp.Repaired; allocations != 0 || repaired < 500 {
		t.Errorf("%v allocations in 600 segments, with %d repairs in all", allocations, repaired)
	}
}
