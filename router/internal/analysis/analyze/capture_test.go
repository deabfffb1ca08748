package analyze

import (
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/netstack/packet"
)

// stamped returns the frames as a clock would time them that shows read(i, at) for frame i.
func stamped(frames []frame, read func(i int, at time.Duration) time.Duration) []frame {
	frames = slices.Clone(frames)
	for i := range frames {
		frames[i].at = read(i, frames[i].at)
	}
	return frames
}

func ticking(tick time.Duration) func(int, time.Duration) time.Duration {
	return func(_ int, at time.Duration) time.Duration { return at.Truncate(tick) }
}

const windowsTick = 15625 * time.Microsecond

var badClocks = []struct {
	named string
	read  func(int, time.Duration) time.Duration
}{
	{"clock stands still", func(int, time.Duration) time.Duration { return 0 }},
	{"clock stands still", func(i int, _ time.Duration) time.Duration { return time.Duration(i) * time.Microsecond }},
	{"clock stands still", func(i int, _ time.Duration) time.Duration { return -time.Duration(i) * time.Microsecond }},
	{"steps of 15.6ms", ticking(windowsTick)},
	{"steps of 15.6ms", func(i int, at time.Duration) time.Duration {
		return at.Truncate(windowsTick) + time.Duration(i)*time.Microsecond
	}},
	{"steps of 10ms", ticking(10 * ms)},
	{"steps of 4ms", ticking(4 * ms)},
	{"steps of 1s", ticking(time.Second)},
}

func TestABadClockIsNamed(t *testing.T) {
	for _, c := range badClocks {
		for _, loseEvery := range []int{0, 47} {
			f, summary := onlyFlow(t, rawPcap(stamped(video{phone, server, 200, loseEvery}.frames(), c.read)), defaults())
			if f.LANRTTMs != 0 || summary.Help != unknown || !strings.Contains(summary.Explanation, c.named) {
				t.Errorf("%s: a round trip of %v ms, and %v", c.named, f.LANRTTMs, summary.Verdict)
			}
			wantWarning(t, summary, c.named)
		}
	}
}

func TestAClockThatIsFineEnoughIsTrusted(t *testing.T) {
	for _, tick := range []time.Duration{300 * time.Microsecond, 977 * time.Microsecond} {
		_, summary := onlyFlow(t, rawPcap(stamped(video{phone, server, 200, 47}.frames(), ticking(tick))), defaults())
		if summary.Help != likely || len(summary.Warnings) > 0 {
			t.Errorf("ticks of %v: %v, %q", tick, summary.Verdict, summary.Warnings)
		}
	}
}

// mirrored wraps the frames as a router does that streams them to a collector.
func mirrored(frames []frame, header string) []frame {
	frames = slices.Clone(frames)
	for i, f := range frames {
		payload := slices.Concat([]byte(header), make([]byte, 12), []byte{0x08, 0}, f.ip)
		frames[i].ip = packet.AppendUDP(nil, netip.MustParseAddrPort("10.9.0.1:40000"), netip.MustParseAddrPort("10.9.0.2:37008"), payload)
	}
	return frames
}

func TestAMirrorIsReadOrNamed(t *testing.T) {
	frames := video{phone, server, 30, 47}.frames()
	want, _ := onlyFlow(t, rawPcap(frames), defaults())
	got, summary := onlyFlow(t, rawPcap(mirrored(frames, "\x01\x00\x00\x01\x01")), defaults())
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
	wantWarning(t, summary, "from TZSP")
	_, summary = analyse(t, rawPcap(mirrored(frames, "\x01\x00\x00\x77\x01")), defaults())
	wantWarning(t, summary, "packets of TZSP")
}
