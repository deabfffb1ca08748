package analyze

import (
	"bytes"
	"fmt"
	"os"
	"strconv"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/router/internal/analysis/recorder"
)

func sampleTrace(t testing.TB) []byte {
	file, err := os.ReadFile("../../trace/testdata/version1.jsonl")
	if err != nil {
		t.Fatal(err)
	}
	return file
}

func TestVersion1Trace(t *testing.T) {
	f, summary := onlyFlow(t, sampleTrace(t), defaults())
	if f.PacketsDown != 216 || f.BytesUp != 6835 || f.QUICVersion != "v1" || f.Remote != "198.51.100.2:4433" || f.LANRTTMs == 0 ||
		*f.Recorded != (Recorded{FlowID: 1, SuspectedLost: 6, Copies: 19, Repaired: 2}) || summary.Format != "trace" || len(summary.Warnings) > 0 {
		t.Errorf("flow = %+v, recorded %+v, summary %+v", f, f.Recorded, summary)
	}
}

func TestTraceBegunMidFlowHasTheRoutersRoundTrips(t *testing.T) {
	f, _ := onlyFlow(t, []byte(`{"format":"pemi-trace","version":1}
{"type":"flow","t_ns":1,"flow":1,"client":"10.0.0.2:5000","remote":"192.0.2.1:443","quic":true}
{"type":"packet","t_ns":1,"flow":1,"dir":"down","size":1200,"kind":"short","seq":900}
{"type":"rtt","t_ns":2,"flow":1,"lan_rtt_ns":2000000,"wan_rtt_ns":50000000}
{"type":"rtt","t_ns":3,"flow":1,"lan_rtt_ns":4000000,"wan_rtt_ns":50000000}
{"type":"end","t_ns":3}
`), defaults())
	if f.LANRTTMs != 3 || f.WANRTTMs != 50 {
		t.Errorf("round trips of %v and %v ms, want 3 and 50", f.LANRTTMs, f.WANRTTMs)
	}
}

func TestStoredTracesAreAnalysedWhole(t *testing.T) {
	for name, want := range map[string]uint64{"version1.jsonl": 304, "version1-download.jsonl.gz": 1772} {
		file, err := os.ReadFile("../../trace/testdata/" + name)
		if err != nil {
			t.Fatal(err)
		}
		f, summary := onlyFlow(t, file, defaults())
		if f.PacketsDown+f.PacketsUp != want || summary.Datagrams != want || summary.Truncated || len(summary.Warnings) > 0 {
			t.Errorf("%s: %d and %d packets, want %d in all; %+v", name, f.PacketsDown, f.PacketsUp, want, summary)
		}
	}
}

// script writes a trace, and describes its flows as the recorder does.
type script struct {
	bytes.Buffer
	now       time.Duration
	described map[int]bool
}

func newScript() *script {
	s := &script{described: map[int]bool{}}
	s.WriteString(`{"format":"pemi-trace","version":1}` + "\n")
	return s
}

func (s *script) record(kind string, flow int, fields string) {
	s.now += time.Microsecond
	fmt.Fprintf(s, `{"type":%q,"t_ns":%d,"flow":%d%s}`+"\n", kind, s.now, flow, fields)
}

// round gives each of the first so many flows a packet.
func (s *script) round(flows int, direction string) {
	for flow := 1; flow <= flows; flow++ {
		if !s.described[flow] {
			if len(s.described) == recorder.MaxDescribed {
				clear(s.described)
			}
			s.described[flow] = true
			s.record("flow", flow, `,"client":"10.0.0.2:5000","remote":"192.0.2.1:443","quic":true`)
		}
		s.record("packet", flow, `,"size":1200,"kind":"short","dir":"`+direction+`"`)
	}
}

func (s *script) end() []byte {
	s.record("end", 0, "")
	return s.Bytes()
}

func packetsOf(flows []*Flow) (packets int) {
	for _, f := range flows {
		packets += int(f.PacketsDown + f.PacketsUp)
	}
	return packets
}

func TestNoSilenceCostsATraceAPacketOrSplitsAFlow(t *testing.T) {
	const all, resuming = 2 * maxAsleep, 100
	for _, silence := range []time.Duration{3 * time.Second, 5 * time.Hour} {
		s := newScript()
		s.round(all, "up")
		s.round(all, "down")
		s.now += silence
		s.round(resuming, "down")
		flows, summary := analyse(t, s.end(), defaults())
		if len(flows) != all || packetsOf(flows) != 2*all+resuming || len(summary.Warnings) > 0 {
			t.Errorf("after %v: %d packets in %d flows, %q", silence, packetsOf(flows), len(flows), summary.Warnings)
		}
	}
}

func TestAClosedFlowIsReportedAtOnce(t *testing.T) {
	s := newScript()
	s.round(2, "down")
	s.record("close", 2, "")
	if flows, _ := analyse(t, s.end(), defaults()); len(flows) != 2 || flows[0].ID != 2 {
		t.Errorf("flows = %+v, want the second first", flows)
	}
}

func TestTraceWithMoreFlowsThanAreFollowedCountsEveryPacket(t *testing.T) {
	const all, resuming = recorder.MaxDescribed + 50, 100
	s := newScript()
	s.round(all, "down")
	s.round(resuming, "down")
	flows, summary := analyse(t, s.end(), defaults())
	if packetsOf(flows) != all+resuming {
		t.Errorf("%d packets, want %d", packetsOf(flows), all+resuming)
	}
	wantWarning(t, summary, "listed in several parts")
}

func TestAGapInterruptsOnlyFlowsThatSpokeSinceTheLast(t *testing.T) {
	flows := newTable(nil, nil)
	flows.bounds = bounds{mostAwake: 9}
	for _, spoke := range [][]uint64{{1, 2, 3}, {}, {2}, {3, 1}} {
		for _, id := range spoke {
			flows.touch(key{id: id}, 0)
		}
		told := 0
		if flows.interrupt(func(*tuple) { told++ }); told != len(spoke) {
			t.Errorf("%d flows were told after %v spoke", told, spoke)
		}
	}
}

// Ten times the flows and gaps should take the same time for each record.
func BenchmarkTraceScale(b *testing.B) {
	for _, flows := range []int{1000, 10_000} {
		b.Run(strconv.Itoa(flows), func(b *testing.B) {
			s := newScript()
			s.round(flows, "up")
			for range flows {
				s.record("gap", 0, `,"count":1`)
			}
			file := s.end()
			for b.Loop() {
				_, _ = Run(bytes.NewReader(file), defaults(), func(*Flow) error { return nil })
			}
			b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N*3*flows), "µs/record")
		})
	}
}
