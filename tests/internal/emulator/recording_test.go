package emulator

import (
	"slices"
	"strings"
	"testing"
)

func TestParseRecording(t *testing.T) {
	got, err := ParseRecording(strings.NewReader("\ufeff0.000 3.12 7.5ms 0.00\r\n0.015 16.22 13.6ms 0.35\r\n\r\n0.030 2.50 14.1ms -0.50"))
	if want := (Recording{0, 0.35, 0}); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}
	for text, want := range map[string]string{"": "empty", "12\n": "line 1", "0 1 2ms 0\n0 1 2ms NaN\n": "line 2"} {
		if _, err := ParseRecording(strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", text, err, want)
		}
	}
}

func TestARecordingLosesByTheClock(t *testing.T) {
	lost := newTestLink(Link{Recording: Recording{0, 0, 0, 1}}, 1).lostOf(false)
	if len(lost) < 4985 || len(lost) > 5015 || lost[14]-lost[0] != 14 || lost[15]-lost[0] != 60 {
		t.Errorf("lost %d of 20000, from %v; want 15 ms of every 60", len(lost), lost[:16])
	}
}
