package datapath

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus/hooks/test"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/netstack/packet"
	"github.com/pemi-router/pemi-router/netstack/quic"
	"github.com/pemi-router/pemi-router/netstack/quic/quictest"
	"github.com/pemi-router/pemi-router/netstack/steer"
	"github.com/pemi-router/pemi-router/netstack/tunnel"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// rig is a running path in synthetic time, with scripts for engines.
type rig struct {
	*testing.T
	path   *Path
	kernel *kernel
	opts   Options
	logged *test.Hook
	// panics is how many the story provokes. Any other fails it.
	panics uint64
}

func inRig(t *testing.T, adjust func(*Options), story func(*rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: t, kernel: newKernel(), opts: DefaultOptions()}
		r.opts.Log, r.logged = test.NewNullLogger()
		if adjust != nil {
			adjust(&r.opts)
		}
		l := newLoop(r.opts, r.kernel, r.kernel)
		l.newEngine = func(*engine.Client, *engine.Server) quicEngine { return &script{} }
		l.share.meter = r.kernel
		r.path = start(l, func() {})
		defer r.path.Close()
		story(r)
		_ = r.path.Close() // the story may have ended it with a fault
		if got := l.counters.events[panicked]; got != r.panics {
			t.Errorf("recovered from %d panics, want %d", got, r.panics)
		}
	})
}

// inject queues frames at once, and lets the loop finish with them.
func (r *rig) inject(frames ...tunnel.Frame) {
	r.kernel.with(func() { r.kernel.queue = append(r.kernel.queue, frames...) })
	r.kernel.Wake()
	synctest.Wait()
}

func (r *rig) sleep(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// output returns the frames written since the last call.
func (r *rig) output() (frames []written) {
	r.kernel.with(func() { frames, r.kernel.written = r.kernel.written, nil })
	return frames
}

// payloads is like output, but returns the datagrams' payloads.
func (r *rig) payloads() (payloads [][]byte) {
	for _, frame := range r.output() {
		udp, ok := packet.Parse(frame.Packet)
		if !ok || udp.Size != len(udp.Payload) {
			r.Fatalf("wrote %x, which is no datagram", frame.Packet)
		}
		for i := range frame.Segments(&udp) {
			payloads = append(payloads, frame.Payload(&udp, i, i+1))
		}
	}
	return payloads
}

func (r *rig) wantPayloads(why string, want ...[]byte) {
	r.Helper()
	if got := r.payloads(); !slices.EqualFunc(got, want, bytes.Equal) {
		r.Fatalf("%s: wrote %.8x, want %.8x", why, got, want)
	}
}

func (r *rig) wantCount(why report.Cause, want uint64) {
	r.Helper()
	if got := r.path.Status().Counters.Events[why]; got != want {
		r.Errorf("%s = %d, want %d", why, got, want)
	}
}

func (r *rig) warns(why report.Cause) bool {
	return slices.ContainsFunc(r.path.Status().Warnings, func(w report.Warning) bool { return w.Code == string(why) })
}

// tuple makes the frames of one flow.
type tuple struct {
	ends           steer.Flow
	client, server *quictest.End
}

func tupleOf(client netip.Addr, n int) tuple {
	remote := netip.MustParseAddr("192.0.2.1")
	if client.Is6() {
		remote = netip.MustParseAddr("2001:db8::1")
	}
	t := tuple{ends: steer.Flow{Client: netip.AddrPortFrom(client, uint16(n)), Remote: netip.AddrPortFrom(remote, uint16(443+n>>16))}}
	t.client, t.server = quictest.Connection(uint64(n))
	return t
}

func host(n int) netip.Addr { return netip.AddrFrom4([4]byte{10, 1, byte(n >> 8), byte(n)}) }

func (t tuple) up(payloads ...[]byte) tunnel.Frame {
	return frameOf(t.ends.Client, t.ends.Remote, payloads)
}

func (t tuple) down(payloads ...[]byte) tunnel.Frame {
	return frameOf(t.ends.Remote, t.ends.Client, payloads)
}

func (t tuple) handshake() []tunnel.Frame {
	return []tunnel.Frame{t.up(t.client.Long(quic.Initial, 1200)), t.down(t.server.Long(quic.Handshake, 1200))}
}

// frameOf makes a burst if there are several payloads.
func frameOf(src, dst netip.AddrPort, payloads [][]byte) tunnel.Frame {
	f := tunnel.Frame{Packet: packet.AppendUDP(nil, src, dst, slices.Concat(payloads...))}
	if len(payloads) > 1 {
		f.SegmentSize, f.Checksum = len(payloads[0]), tunnel.Partial{Start: uint16(packet.Resize(f.Packet, 0)), Offset: 6}
	}
	return f
}

// connection is a QUIC flow through a rig.
type connection struct {
	tuple
	rig *rig
}

func (r *rig) connect(client netip.Addr, port int) connection {
	c := connection{tupleOf(client, port), r}
	r.inject(c.handshake()...)
	r.output()
	return c
}

// script runs change on the flow's engine, and reports whether it has one.
func (c connection) script(change func(*script)) (found bool) {
	c.rig.path.do(func(l *loop) {
		if f := l.table.byKey[keyOf(c.ends)]; f != nil && f.engine != nil {
			found = true
			change(f.engine.(*script))
		}
	})
	return found
}

// after has the engine ask for the actions at a deadline.
func (c connection) after(d time.Duration, actions ...engine.Action) {
	c.rig.path.do(func(l *loop) {
		f := l.table.byKey[keyOf(c.ends)]
		s := f.engine.(*script)
		s.deadline, s.next = l.now+d, actions
		l.settle(f)
	})
}

func (c connection) act(actions ...engine.Action) {
	c.after(time.Microsecond, actions...)
	c.rig.sleep(tickSpacing)
}

func (c connection) packets(n int) [][]byte { return c.exchange(n, c.server, 1200, c.down) }
func (c connection) replies(n int) [][]byte { return c.exchange(n, c.client, 40, c.up) }

func (c connection) exchange(n int, end *quictest.End, size int, frame func(...[]byte) tunnel.Frame) (payloads [][]byte) {
	for range n {
		payloads = append(payloads, end.Short(size))
		c.rig.inject(frame(payloads[len(payloads)-1]))
	}
	return payloads
}

func (c connection) wantDiverted(want bool, why string) {
	c.rig.Helper()
	if got := c.rig.kernel.diverts(c.ends); got != want {
		c.rig.Fatalf("%s: diverted = %v, want %v", why, got, want)
	}
}

// wantHelped checks that a new packet is kept, and can be resent.
func (c connection) wantHelped(why string) {
	c.rig.Helper()
	c.wantDiverted(true, why)
	c.rig.output()
	var id engine.PacketID
	if !c.script(func(s *script) { id = s.packets }) {
		c.rig.Fatalf("%s: the flow has no engine", why)
	}
	sent := c.packets(1)[0]
	c.act(do(engine.Resend, id)...)
	c.rig.wantPayloads(why, sent, sent)
}
