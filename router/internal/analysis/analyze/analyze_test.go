package analyze

import (
	"bytes"
	"cmp"
	"encoding/json"
	"io"
	"math"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/pemi-router/pemi-router/netstack/packet"
	"github.com/pemi-router/pemi-router/router/internal/reporting/judge"
)

func wantWarning(t *testing.T, s *Summary, want string) {
	t.Helper()
	if len(s.Warnings) != 1 || !strings.Contains(s.Warnings[0], want) {
		t.Errorf("warnings = %q, want one with %q", s.Warnings, want)
	}
}

func TestCleanVideoNeedsNoHelp(t *testing.T) {
	f, summary := onlyFlow(t, rawPcap(video{phone, server, 100, 0}.frames()), defaults())
	if f.Client != phone.String() || f.Remote != server.String() || f.QUICVersion != "v1" || f.Start != "2026-01-02T03:04:05Z" ||
		f.Direction != "download" || f.PacketsDown != 1001 || f.PacketsUp != 502 || f.BytesDown != 1001*1200 {
		t.Errorf("flow = %+v", f)
	}
	if math.Abs(f.LANRTTMs-4) > 1 || f.WANRTTMs != 40 || math.Abs(f.ReplyRatio-0.5) > 0.01 || f.Flowlets.Median != 10 {
		t.Errorf("RTTs %v and %v, reply ratio %v, flowlets %+v; want 4, 40, 0.5 and ten packets", f.LANRTTMs, f.WANRTTMs, f.ReplyRatio, f.Flowlets)
	}
	// The handshake's one datagram is a flowlet too.
	for _, want := range []CurvePoint{{0.5, 1, 0}, {1, 9.91089, 8.91}, {20, 9.91089, 8.91}, {25, 500.5, 1638}} {
		if !slices.Contains(f.FlowletsByTimeout, want) {
			t.Errorf("curve = %v, want it to have %v", f.FlowletsByTimeout, want)
		}
	}
	if summary.Help != unlikely || summary.Reason != "no-loss" || len(summary.Warnings) > 0 {
		t.Errorf("summary = %+v, with %d suspected", summary, f.SuspectedLost)
	}
}

func TestLossyVideoWouldBeHelped(t *testing.T) {
	f, summary := onlyFlow(t, rawPcap(video{phone, server, 200, 47}.frames()), defaults())
	if truth := 1.0 / 47; f.LossShare < truth/2 || f.LossShare > truth*2 || summary.Help != likely || summary.Reason != "lossy" {
		t.Errorf("loss %v, verdict %v; want about %.3f, and likely help", f.LossShare, summary.Verdict, truth)
	}
}

func TestRareLossIsNotPrintedAsNone(t *testing.T) {
	var out strings.Builder
	if err := TextPrinter(&out).Flow(&Flow{SuspectedLost: 8, LossShare: 0.0004}); err != nil || !strings.Contains(out.String(), "8 packets (0.04%)") {
		t.Errorf("got %v and\n%s", err, &out)
	}
}

func TestVerdicts(t *testing.T) {
	read := func(packets, holes float64) judge.Evidence {
		return judge.Evidence{Packets: packets, Read: packets, Exposed: holes}
	}
	for want, f := range map[string]Flow{
		"too-short": {Direction: "download", PacketsDown: 20, evidence: read(20, 10), LANRTTMs: 3},
		"upload":    {Direction: "upload", PacketsUp: 900, LANRTTMs: 3},
		"two-way":   {Direction: "none", PacketsDown: 900, LANRTTMs: 3},
		"no-rtt":    {Direction: "download", PacketsDown: 900},
		"at-client": {Direction: "download", PacketsDown: 900, evidence: read(900, 10), LANRTTMs: 0.1},
		"no-loss":   {Direction: "download", PacketsDown: 90000, evidence: read(90000, 10), LANRTTMs: 3},
		"lossy":     {Direction: "download", PacketsDown: 900, evidence: read(900, 0), LANRTTMs: 3, Recorded: &Recorded{Repaired: 10}},
	} {
		if got := f.judge(); got.Reason != want {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}

func TestShortFlowsAreJudgedTogether(t *testing.T) {
	var flows [][]frame
	for i := range 40 {
		client := netip.AddrPortFrom(phone.Addr(), uint16(50000+i))
		flows = append(flows, later(video{client, server, 6, 0}.frames(), time.Duration(i)*time.Second))
	}
	if each, summary := analyse(t, rawPcap(flows...), defaults()); each[0].Help != unknown || summary.Help != unlikely {
		t.Errorf("the first flow has %v, and all have %v", each[0].Verdict, summary.Verdict)
	}
}

func TestWhichEndIsTheClient(t *testing.T) {
	at := netip.MustParseAddrPort
	for name, c := range map[string]struct {
		video   video
		skip    int
		clients string
		want    netip.AddrPort
	}{
		"the opener, whatever its port":   {video{at("203.0.113.1:80"), at("10.0.0.1:9000"), 9, 0}, 0, "", at("203.0.113.1:80")},
		"mid-flow, the private address":   {video{at("10.0.0.1:80"), server, 9, 0}, handshakeFrames, "", at("10.0.0.1:80")},
		"mid-flow, the end not on 443":    {video{at("203.0.113.1:80"), at("10.0.0.1:443"), 9, 0}, handshakeFrames, "", at("203.0.113.1:80")},
		"mid-flow, the higher port":       {video{at("[2001:db8::1]:9000"), at("[2001:db8::2]:853"), 9, 0}, handshakeFrames, "", at("[2001:db8::1]:9000")},
		"the user's word before all else": {video{phone, server, 9, 0}, 0, "198.51.100.0/24", server},
	} {
		opts := defaults()
		opts.Clients, _ = netip.ParsePrefix(c.clients)
		f, summary := onlyFlow(t, rawPcap(c.video.frames()[c.skip:]), opts)
		if f.Client != c.want.String() || (f.Direction == "upload") != (c.want == server) || f.BytesDown+f.BytesUp < 90*1200 || len(summary.Warnings) > 0 {
			t.Errorf("%s: flow = %+v, warnings %q", name, f, summary.Warnings)
		}
	}
}

func TestClientsThatNameNoEndGetAWarning(t *testing.T) {
	for _, clients := range []string{"10.0.0.0/8", "0.0.0.0/0"} {
		opts := defaults()
		opts.Clients = netip.MustParsePrefix(clients)
		_, summary := onlyFlow(t, rawPcap(video{phone, server, 3, 0}.frames()), opts)
		wantWarning(t, summary, "just one end in "+clients)
	}
}

func TestCaptureFormsGiveTheSameFlow(t *testing.T) {
	frames := video{phone, server, 30, 47}.frames()
	want, _ := onlyFlow(t, rawPcap(frames), defaults())
	var twice []frame
	for _, f := range frames {
		for _, way := range []byte{0, 4} {
			twice = append(twice, frame{f.at, append([]byte{1: way, 14: 0x08, 15: 0}, f.ip...)})
		}
	}
	got, summary := onlyFlow(t, pcapOf(layers.LinkTypeLinuxSLL, 65535, twice), defaults())
	if !reflect.DeepEqual(got, want) {
		t.Errorf("captured on both interfaces: got %+v, want %+v", got, want)
	}
	wantWarning(t, summary, "second sightings")
	for _, f := range frames[handshakeFrames:] {
		clear(f.ip[28+9:])
	}
	if got, _ := onlyFlow(t, rawPcap(frames), defaults()); !reflect.DeepEqual(got, want) {
		t.Errorf("payloads blanked: got %+v, want %+v", got, want)
	}
	if got, _ := onlyFlow(t, pcapOf(layers.LinkTypeRaw, 54, frames), defaults()); !reflect.DeepEqual(got, want) {
		t.Errorf("short snap length: got %+v, want %+v", got, want)
	}
}

func TestAShortCaptureOnEveryInterfaceCountsEachPacketOnce(t *testing.T) {
	at := netip.MustParseAddrPort
	var twice []frame
	for _, f := range (video{at("[2001:db8::1]:9000"), at("[2001:db8::2]:443"), 30, 0}).frames() {
		for _, device := range []byte{2, 3} {
			twice = append(twice, frame{f.at, append([]byte{0x86, 0xdd, 7: device, 19: 0}, f.ip...)})
		}
	}
	if f, _ := onlyFlow(t, pcapOf(layers.LinkTypeLinuxSLL2, 96, twice), defaults()); f.PacketsDown != 301 {
		t.Errorf("%d packets, want 301", f.PacketsDown)
	}
}

func TestACaptureWithNoFlowSaysWhatItHolds(t *testing.T) {
	var frames []frame
	for _, protocol := range []byte{6, 6, 1, 50, 17} {
		ip := packet.AppendUDP(nil, phone, server, []byte("not QUIC"))
		ip[9] = protocol
		frames = append(frames, frame{0, ip})
	}
	_, summary := analyse(t, rawPcap(frames, []frame{{0, []byte("no IP")}}), defaults())
	const want = "1 UDP datagram of no QUIC flow, 2 TCP packets that came in fragments or cut short, 1 ICMP message, 1 packet of a tunnel that could not be read, " +
		"1 frame with no IP packet that could be read"
	var printed strings.Builder
	if err := TextPrinter(&printed).Summary(summary); err != nil || !strings.Contains(printed.String(), "The capture holds "+want+".") {
		t.Errorf("printed %q, want %q", &printed, want)
	}
}

func TestFlawedCaptureGivesResultsAndAWarning(t *testing.T) {
	frames := video{phone, server, 10, 0}.frames()
	whole := rawPcap(frames)
	for warning, c := range map[string]struct {
		file  []byte
		flows int
	}{
		"cut off in the middle": {whole[:len(whole)-5], 1},
		"damaged":               {append(slices.Clip(whole), bytes.Repeat([]byte{0xff}, 99)...), 1},
		"steps back 1 time;":    {rawPcap(later(frames, time.Hour), frames[:1]), 1},
		"drew no answer":        {rawPcap(frames[:1]), 0},
		"snap length":           {pcapOf(layers.LinkTypeRaw, 30, frames), 0},
	} {
		flows, summary := analyse(t, c.file, defaults())
		if len(flows) != c.flows {
			t.Errorf("%s: %d flows, want %d", warning, len(flows), c.flows)
		}
		wantWarning(t, summary, warning)
	}
}

func TestSilenceEndsAFlow(t *testing.T) {
	frames := video{phone, server, 3, 0}.frames()
	flows, _ := analyse(t, rawPcap(frames, later(frames, time.Minute), later(frames, 9999*time.Hour)), defaults())
	if len(flows) != 2 || flows[0].PacketsDown != 62 || flows[1].Start != "2027-02-22T18:04:05Z" {
		t.Errorf("flows = %+v", flows)
	}
}

func TestCrowdIsReportedAsItGoes(t *testing.T) {
	const flows = 3 * maxAsleep
	in, reported := &countingReader{Reader: crowd(flows, 0, 20*ms)}, 0
	var readAtFirst int
	summary, err := Run(in, defaults(), func(f *Flow) error {
		if reported++; f.ID != reported {
			t.Fatalf("flow %d came in place %d", f.ID, reported)
		}
		readAtFirst = cmp.Or(readAtFirst, in.n)
		return nil
	})
	if err != nil || reported != flows || readAtFirst > in.n/2 || len(summary.Warnings) > 0 {
		t.Errorf("%d flows, the first after %d of %d bytes; %v, %q", reported, readAtFirst, in.n, err, summary.Warnings)
	}
}

type countingReader struct {
	io.Reader
	n int
}

func (r *countingReader) Read(b []byte) (int, error) {
	n, err := r.Reader.Read(b)
	r.n += n
	return n, err
}

func TestFlowThatWasClosedToMakeRoomComesWithAWarning(t *testing.T) {
	others, _ := io.ReadAll(crowd(2*maxAsleep, 0, 20*ms))
	frames := video{phone, server, 3, 0}.frames()
	const header = 24
	flows, summary := analyse(t, slices.Concat(rawPcap(later(frames, -time.Second)), others[header:], rawPcap(later(frames[handshakeFrames:], time.Minute))[header:]), defaults())
	if len(flows) != 2*maxAsleep+2 {
		t.Errorf("%d flows", len(flows))
	}
	wantWarning(t, summary, "up to 1 flow may be listed a second time")
}

func TestJSONIsOneObject(t *testing.T) {
	for _, flows := range []int{0, 1, 3} {
		var out bytes.Buffer
		p := JSONPrinter(&out)
		summary, _ := Run(crowd(flows, 1, time.Second), defaults(), p.Flow)
		var got struct {
			Flows   []Flow
			Summary Summary
		}
		if err := p.Summary(summary); err != nil || json.Unmarshal(out.Bytes(), &got) != nil || got.Flows == nil || len(got.Flows) != flows || got.Summary.Flows != flows {
			t.Errorf("%d flows gave %s, %v", flows, &out, err)
		}
	}
}

func TestPlotShowsTheLargestFlowOrTheOneAskedFor(t *testing.T) {
	other := netip.MustParseAddrPort("192.168.1.21:50001")
	file := rawPcap(video{phone, server, 3, 0}.frames(), later(video{other, server, 200, 47}.frames(), time.Second))
	for number, want := range []string{"Flow 2: client " + other.String(), "Flow 1: client " + phone.String(), "Around the first suspected loss", "numbered 1 to 2"} {
		opts := defaults()
		opts.Plot, opts.PlotFlow = true, number
		_, summary := analyse(t, file, opts)
		var out strings.Builder
		if err := summary.Plot(&out, "svg"); err != nil {
			out.WriteString(err.Error())
		} else if len(summary.timeline.steps) > maxSteps || len(summary.timeline.closeUp) > maxCloseUp {
			t.Error("the timeline has outgrown its bounds")
		}
		if !strings.Contains(out.String(), want) {
			t.Errorf("the plot of flow %d lacks %q", number, want)
		}
	}
}

// PEMI_CAPTURES names a folder of captures, whose README.md has a table that
// starts with the columns: file, UDP datagrams, QUIC flows.
func TestPublicCaptures(t *testing.T) {
	dir := os.Getenv("PEMI_CAPTURES")
	if dir == "" {
		t.Skip("PEMI_CAPTURES is not set")
	}
	index, err := os.ReadFile(filepath.Join(dir, "README.md"))
	checked := 0
	for line := range strings.Lines(string(index)) {
		cells := strings.Fields(strings.NewReplacer("|", " ", ",", " ").Replace(line))
		if !strings.HasPrefix(line, "|") || len(cells) < 3 || !strings.Contains(cells[0], ".pcap") {
			continue
		}
		file, err := os.ReadFile(filepath.Join(dir, cells[0]))
		if err != nil {
			t.Fatal(err)
		}
		_, summary := analyse(t, file, defaults())
		if strconv.FormatUint(summary.Datagrams, 10) != cells[1] || strconv.Itoa(summary.Flows) != cells[2] {
			t.Errorf("%s: %d datagrams and %d flows, want %s and %s", cells[0], summary.Datagrams, summary.Flows, cells[1], cells[2])
		}
		checked++
	}
	if checked == 0 {
		t.Errorf("no capture is listed in %s (%v)", dir, err)
	}
}

func FuzzRun(f *testing.F) {
	frames := video{phone, server, 4, 13}.frames()
	f.Add(pcapOf(layers.LinkTypeRaw, 60, frames))
	f.Add(pcapOf(layers.LinkTypeRaw, 60, frames[handshakeFrames:]))
	f.Add(sampleTrace(f)[:4000])
	short := download{client: phone, server: server, segments: 20, loseEvery: 7, merge: 4}
	f.Add(pcapOf(layers.LinkTypeRaw, 80, short.frames()))
	f.Add(short.trace())
	f.Fuzz(func(t *testing.T, file []byte) {
		opts := defaults()
		opts.Plot = true
		var out bytes.Buffer
		p := JSONPrinter(&out)
		summary, err := Run(bytes.NewReader(file), opts, p.Flow)
		if err != nil {
			return
		}
		if err := p.Summary(summary); err != nil || !json.Valid(out.Bytes()) {
			t.Fatalf("%v: %s", err, &out)
		}
		_ = summary.Plot(io.Discard, "svg") // there may be no flow
	})
}

// Ten times the flows should take the same time for each, and no more memory.
func BenchmarkScale(b *testing.B) {
	for _, flows := range []int{1000, 10_000, 100_000} {
		b.Run(strconv.Itoa(flows), func(b *testing.B) {
			opts := defaults()
			opts.Plot = true
			var peak uint64
			for b.Loop() {
				_, _ = Run(crowd(flows, 10, 450*ms), opts, func(f *Flow) error {
					if f.ID%500 == 0 {
						var memory runtime.MemStats
						runtime.ReadMemStats(&memory)
						peak = max(peak, memory.HeapInuse)
					}
					return nil
				})
			}
			b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N*flows), "µs/flow")
			b.ReportMetric(float64(peak)/1e6, "heap-MB")
		})
	}
}
