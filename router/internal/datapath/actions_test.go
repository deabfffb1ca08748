package datapath

import (
	"bytes"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/netstack/packet"
	"github.com/pemi-router/pemi-router/netstack/quic"
	"github.com/pemi-router/pemi-router/netstack/tunnel"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

var bothFamilies = []netip.Addr{host(1), netip.MustParseAddr("fd00::2")}

func TestEverythingIsForwardedUnchanged(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		c := r.connect(host(1), 1)
		fragment := c.down(c.server.Short(1200))
		fragment.Packet[6] = 0x20
		ping := packet.AppendEcho(nil, packet.Echo{Src: host(1), Dst: c.ends.Remote.Addr(), Reply: true, ID: 1})
		for name, frame := range map[string]tunnel.Frame{
			"QUIC":                  c.down(c.server.Short(1200)),
			"a burst":               c.down(c.server.Short(1200), c.server.Short(1200), c.server.Short(30)),
			"an empty datagram":     c.up(nil),
			"an oversized datagram": c.down(c.server.Short(16000)),
			"a fragment":            fragment,
			"a cut datagram":        {Packet: c.down(c.server.Short(1200)).Packet[:100]},
			"LAN to LAN":            frameOf(c.ends.Client, netip.AddrPortFrom(host(2), 1), [][]byte{{1}}),
			"another's echo":        {Packet: ping},
			"rubbish":               {Packet: []byte{1, 2, 3}},
		} {
			want := slices.Clone(frame.Packet)
			r.inject(frame)
			got := r.output()
			if len(got) != 1 || !bytes.Equal(got[0].Packet, want) || got[0].SegmentSize != frame.SegmentSize || got[0].Checksum != frame.Checksum {
				r.Errorf("%s: wrote %d frames, or changed it", name, len(got))
			}
		}
	})
}

func TestCopiesAreIdenticalAndOnTime(t *testing.T) {
	for _, client := range bothFamilies {
		inRig(t, nil, func(r *rig) {
			c := r.connect(client, 1)
			c.packets(3)
			original := r.output()[1]
			c.after(150*time.Microsecond, do(engine.Resend, 1, 1, 99)...)
			r.sleep(time.Second)
			got := r.output()
			if len(got) != 2 || !bytes.Equal(got[0].Packet, original.Packet) || !bytes.Equal(got[1].Packet, original.Packet) || got[0].at.Sub(original.at) != 150*time.Microsecond {
				r.Fatalf("wrote %v, want two copies after 150µs", got)
			}
			want := report.Traffic{PacketsDown: 4, BytesDown: 4800, PacketsUp: 1, BytesUp: 1200, Copies: 2}
			if flow, client, all := r.path.Flows()[0].Traffic, r.path.Clients()[0].Traffic, r.path.Status().Counters.Traffic; flow != want || client != want || all != want {
				r.Errorf("counted %+v, %+v and %+v; want %+v", flow, client, all, want)
			}
		})
	}
}

func TestCopyIsCutOutOfItsBurst(t *testing.T) {
	for _, client := range bothFamilies {
		inRig(t, nil, func(r *rig) {
			c := r.connect(client, 1)
			burst := [][]byte{c.server.Short(1200), c.server.Short(1200), c.server.Short(77)}
			r.inject(c.down(burst...))
			r.output()
			c.act(do(engine.Resend, 2, 1)...)
			r.wantPayloads("copies", burst[2], burst[1])
		})
	}
}

func TestRepliesAreReleasedInTheEnginesOrder(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		c := r.connect(host(1), 1)
		c.script(func(s *script) { s.hold = holdAll })
		held := c.replies(3)
		r.wantPayloads("while held")
		c.script(func(s *script) { s.hold, s.next = nil, do(engine.Release, 2, 0, 1) })
		burst := [][]byte{c.client.Short(40), c.client.Short(40), c.client.Short(40)}
		r.inject(c.up(burst...))
		r.wantPayloads("decision, then actions", burst[0], held[2], held[0], held[1], burst[1], burst[2])
	})
}

func TestReplyIsHeldOutOfABurst(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		c := r.connect(host(1), 1)
		c.script(func(s *script) { s.hold = func(p engine.Packet) bool { return p.Spin } })
		burst := [][]byte{c.client.Short(40), c.client.Short(40), c.client.Short(40), c.client.Short(30)}
		burst[1][0] |= 0x20
		r.inject(c.up(burst...))
		c.act(do(engine.Release, 0)...)
		r.wantPayloads("the second comes last", burst[0], burst[2], burst[3], burst[1])
	})
}

func TestKeptPacketsAreFreed(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		c := r.connect(host(1), 1)
		c.packets(10)
		c.script(func(s *script) { s.oldestKept = 8 })
		c.replies(1)
		if got := r.path.Status().BufferedBytes; got != 2*1536 {
			r.Errorf("%d bytes are buffered, want two packets' worth", got)
		}
		r.sleep(keptTimeout + time.Second)
		if got := r.path.Status().BufferedBytes; got != 0 {
			r.Errorf("a silent flow still has %d bytes", got)
		}
	})
}

func TestUnansweredFlowEarnsNothing(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		c := connection{tupleOf(host(1), 1), r}
		r.inject(c.down(c.server.Long(quic.Initial, 1200)))
		c.packets(5)
		r.output()
		c.act(append(do(engine.Resend, 0, 1, 2), engine.Action{Verb: engine.Probe})...)
		r.wantPayloads("no copies and no probes")
		c.script(func(s *script) {
			if len(s.seen) != 6 || !s.seen[5].NoRoom {
				r.Errorf("the engine saw %+v, want all six, with no room", s.seen)
			}
		})
		if flows := r.path.Flows(); len(flows) != 0 {
			r.Errorf("listed as QUIC: %+v", flows)
		}
	})
}

func TestFlowMetMidwayIsHelped(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		c := connection{tupleOf(host(1), 1), r}
		for range 6 {
			c.packets(2)
			c.replies(1)
		}
		c.wantHelped("after six exchanges")
	})
}

func TestAProbeQueuesWithTheData(t *testing.T) {
	const video = 34
	for _, client := range bothFamilies {
		inRig(t, nil, func(r *rig) {
			c := r.connect(client, 1)
			c.exchange(1, c.server, 1200, func(payloads ...[]byte) tunnel.Frame {
				frame := c.down(payloads...)
				packet.SetDSCP(frame.Packet, video)
				return frame
			})
			r.output()
			c.act(engine.Action{Verb: engine.Probe, To: engine.LAN})
			if got := packet.DSCP(r.output()[0].Packet); got != video {
				r.Errorf("the probe has DSCP %d, want %d", got, video)
			}
		})
	}
}

func TestProbeIsAnsweredOnceAndGoesNoFurther(t *testing.T) {
	for _, client := range bothFamilies {
		inRig(t, nil, func(r *rig) {
			c := r.connect(client, 1)
			c.act(engine.Action{Verb: engine.Probe, To: engine.LAN}, engine.Action{Verb: engine.Probe, To: engine.WAN})
			probes := r.output()
			lan, _ := packet.ParseEcho(probes[0].Packet)
			wan, _ := packet.ParseEcho(probes[1].Packet)
			if _, own := r.kernel.view.Locate(client); lan.Src != own || lan.Dst != client || wan.Src != client || wan.Dst != c.ends.Remote.Addr() {
				r.Fatalf("sent %+v and %+v", lan, wan)
			}
			answer := lan
			answer.Src, answer.Dst, answer.Reply = lan.Dst, lan.Src, true
			guessed, stranger := answer, answer
			guessed.Data, stranger.Src = make([]byte, 8), client.Next()
			for _, echo := range []packet.Echo{guessed, stranger, answer, answer} {
				r.sleep(time.Millisecond)
				r.inject(tunnel.Frame{Packet: packet.AppendEcho(nil, echo)})
			}
			r.wantPayloads("answers stay with us")
			c.script(func(s *script) {
				if !slices.Equal(s.echoes, []time.Duration{3 * time.Millisecond}) {
					r.Errorf("the engine saw echoes after %v, want one after 3ms", s.echoes)
				}
			})
		})
	}
}

func TestDeadlinesFireInOrderAsTheyMove(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		var flows []connection
		var sent [][]byte
		for i := range 4 {
			flows = append(flows, r.connect(host(1), i))
			sent = append(sent, flows[i].packets(1)...)
			flows[i].after(time.Duration(i+1)*time.Millisecond, do(engine.Resend, 0)...)
		}
		flows[0].after(9*time.Millisecond, do(engine.Resend, 0)...)
		flows[3].after(time.Millisecond, do(engine.Resend, 0)...)
		r.output()
		r.sleep(5 * time.Millisecond)
		r.wantPayloads("brought forward", sent[3], sent[1], sent[2])
		r.sleep(4 * time.Millisecond)
		r.wantPayloads("put off", sent[0])
	})
}

func TestPanicCostsOneFlowItsHelpAndNoPacket(t *testing.T) {
	inRig(t, func(o *Options) { o.Limits.LogLinesPerSecond = 1 }, func(r *rig) {
		broken, other := r.connect(host(1), 1), r.connect(host(1), 2)
		broken.script(func(s *script) { s.hold = holdAll })
		held := broken.replies(1)
		broken.script(func(s *script) { s.panicked = true })
		burst := [][]byte{broken.server.Short(1200), broken.server.Short(1200)}
		r.inject(broken.down(burst...))
		r.wantPayloads("held and in hand", held[0], burst[0], burst[1])
		r.wantPayloads("afterwards", broken.packets(reviewEvery)...)
		broken.wantDiverted(false, "a broken flow")
		other.wantHelped("its neighbour")
		r.wantCount(report.Panic, 1)
		if reason := r.path.Flows()[0].Reason; reason != "fault" {
			r.Errorf("reason %q, want fault", reason)
		}
		if line := r.logged.LastEntry().Message; !strings.Contains(line, "scripted\ngoroutine") {
			r.Errorf("logged %q, want the cause and a stack trace", line)
		}

		other.script(func(s *script) { s.panicked = true })
		other.act()
		r.panics = 2
	})
}
