package analyze

import (
	"math"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// lossy loses 21 segments on the last hop, and 7 upstream.
var lossy = download{client: phone, server: server, segments: 1000, loseEvery: 47, missEvery: 131}

func wantLosses(t *testing.T, name string, f *Flow, lost, upstream uint64) {
	t.Helper()
	if n := f.TCP; f.Protocol != "tcp" || n.Lost != lost || f.SuspectedLost != lost || n.Dropped != 0 || n.Upstream != upstream || f.Direction != "download" {
		t.Errorf("%s: a %s with %+v, want %d lost and %d upstream", name, f.Direction, n, lost, upstream)
	}
}

func TestTCPLossIsExactInEveryForm(t *testing.T) {
	for _, ends := range [][2]string{{phone.String(), server.String()}, {"[2001:db8::1]:50000", "[2001:db8::2]:8443"}} {
		for _, merge := range []int{1, 2, 10} {
			d := lossy
			d.client, d.server, d.merge = netip.MustParseAddrPort(ends[0]), netip.MustParseAddrPort(ends[1]), merge
			frames := d.frames()
			for form, file := range map[string][]byte{
				"whole":        rawPcap(frames),
				"mid-way":      rawPcap(frames[handshakeFrames:]),
				"headers only": pcapOf(layers.LinkTypeRaw, 96, frames),
			} {
				f, summary := onlyFlow(t, file, defaults())
				wantLosses(t, form, f, 21, 7)
				if f.Client != ends[0] || math.Abs(f.LANRTTMs-4) > 0.1 || math.Abs(f.LossShare-0.021) > 0.001 || summary.Reason != "lossy" || len(summary.Warnings) > 0 {
					t.Errorf("%s, merging %d: client %s, %v ms, loss %v; %v, %q", form, merge, f.Client, f.LANRTTMs, f.LossShare, summary.Verdict, summary.Warnings)
				}
			}
		}
	}
}

func TestTCPVerdicts(t *testing.T) {
	for want, d := range map[string]download{
		"lossy":       {segments: 1000, loseEvery: 47, near: true},
		"no-loss":     {segments: 2000},
		"uplink-loss": {segments: 2000, missEvery: 47},
		"at-client":   {segments: 1000, missEvery: 47, near: true},
		"too-short":   {segments: 20, loseEvery: 7},
	} {
		d.client, d.server = phone, server
		if _, summary := onlyFlow(t, rawPcap(d.frames()), defaults()); summary.Reason != want {
			t.Errorf("got %v, want %s", summary.Verdict, want)
		}
	}
	opts := defaults()
	opts.Clients = netip.PrefixFrom(server.Addr(), 32)
	if f, _ := onlyFlow(t, rawPcap(lossy.frames()), opts); f.Reason != "upload" || f.TCP.Lost != 0 {
		t.Errorf("seen from the sender's side: %v, %+v", f.Verdict, f.TCP)
	}
}

func TestAFlawedTCPCaptureInventsNoLoss(t *testing.T) {
	cooked := func(frames []frame, way byte) (seen []frame) {
		for _, f := range frames {
			seen = append(seen, frame{f.at, append([]byte{1: way, 14: 0x08, 15: 0}, f.ip...)})
		}
		return seen
	}
	inOrder := func(frames ...[]frame) []frame {
		return slices.SortedStableFunc(slices.Values(slices.Concat(frames...)), func(a, b frame) int { return int(a.at - b.at) })
	}
	frames, merged := lossy.frames(), lossy
	merged.merge = 2
	for _, c := range []struct {
		warning string
		file    []byte
	}{
		{"second sightings", rawPcap(inOrder(frames, later(frames, 100*time.Microsecond)))},
		{"second sightings", pcapOf(layers.LinkTypeLinuxSLL, 160, inOrder(cooked(merged.frames(), 0), cooked(frames, 4)))},
		{"TCP options", pcapOf(layers.LinkTypeRaw, 40, frames)},
		{"steps of 15.6ms", rawPcap(stamped(frames, ticking(windowsTick)))},
		{"from TZSP", rawPcap(mirrored(frames, "\x01\x00\x00\x01\x01"))},
	} {
		f, summary := onlyFlow(t, c.file, defaults())
		wantLosses(t, c.warning, f, 21, 7)
		wantWarning(t, summary, c.warning)
	}

	n := 0
	patchy := slices.DeleteFunc(download{client: phone, server: server, segments: 2000}.frames(), func(f frame) bool {
		if len(f.ip) > fullSegment {
			n++
		}
		return len(f.ip) > fullSegment && n%50 == 25
	})
	f, summary := onlyFlow(t, rawPcap(patchy), defaults())
	wantLosses(t, "a capture that dropped some", f, 0, 0)
	if wantWarning(t, summary, "lacks 40 TCP segments"); summary.Reason != "no-loss" {
		t.Errorf("a capture that dropped some: %v", summary.Verdict)
	}

	_, summary = analyse(t, rawPcap(slices.DeleteFunc(frames, func(f frame) bool { return len(f.ip) < fullSegment })), defaults())
	wantWarning(t, summary, "both directions")
}

func TestAPortThatIsUsedAgainStartsAFlow(t *testing.T) {
	frames := lossy.frames()
	flows, _ := analyse(t, rawPcap(frames, later(frames, frames[len(frames)-1].at+ms)), defaults())
	if len(flows) != 2 {
		t.Fatalf("%d flows", len(flows))
	}
	wantLosses(t, "the second", flows[1], 21, 7)
}

func TestTCPLeavesQUICsResultsAlone(t *testing.T) {
	frames := video{phone, server, 30, 47}.frames()
	_, want := onlyFlow(t, rawPcap(frames), defaults())
	flows, got := analyse(t, rawPcap(frames, later(lossy.frames(), 2*time.Second)), defaults())
	if len(flows) != 2 || flows[0].Protocol != "quic" || flows[0].TCP != nil || got.Flows != 1 || got.TCPFlows != 1 ||
		got.Datagrams != want.Datagrams || !slices.Equal(got.FlowletsByTimeout, want.FlowletsByTimeout) {
		t.Errorf("%d flows, and %+v", len(flows), got)
	}
	var out strings.Builder
	p := TextPrinter(&out)
	_, _ = p.Flow(flows[1]), p.Summary(got)
	for _, want := range []string{"(TCP)", "21 segments (2.1%) on the last hop, 0 in its queue, 7 upstream", "UDP datagrams, and 1 TCP flow among"} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("no %q in\n%s", want, &out)
		}
	}
}

func TestTCPTraceGivesWhatItsCaptureDoes(t *testing.T) {
	want, _ := onlyFlow(t, rawPcap(lossy.frames()), defaults())
	got, summary := onlyFlow(t, lossy.trace(), defaults())
	if *got.TCP != *want.TCP || got.Verdict != want.Verdict || got.LANRTTMs != want.LANRTTMs || len(summary.Warnings) > 0 {
		t.Errorf("got %+v and %v, want %+v and %v; %q", got.TCP, got.Verdict, want.TCP, want.Verdict, summary.Warnings)
	}
}

func TestWhatTheRouterRepairedStillCountsAsLost(t *testing.T) {
	f, _ := onlyFlow(t, download{client: phone, server: server, segments: 1000, loseEvery: 47, repaired: true}.trace(), defaults())
	if want := (report.TCP{Segments: 1001, Lost: 21, Repaired: 21, Copies: 21}); *f.TCP != want || !strings.Contains(f.Explanation, "2.1% of the packets; the router resends them") {
		t.Errorf("got %+v and %v, want %+v", f.TCP, f.Verdict, want)
	}
	if math.Abs(f.WANRTTMs-40) > 2 {
		t.Errorf("%v ms to the server, want 40", f.WANRTTMs)
	}
}
