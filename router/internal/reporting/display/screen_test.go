package display

import (
	"strings"
	"testing"
)

func TestAFrameIsCutByTheRowsThatItTakes(t *testing.T) {
	long, wide := strings.Repeat("x", 31), strings.Repeat("客", 16)
	for frame, want := range map[string]string{
		"a\nb\n\nd":             "a\nb\n\nd",
		"a\nb\nc\nd\ne":         "a\nb\nc\n... and 2 more lines",
		long[1:] + "\nb\nc\nd":  long[1:] + "\nb\nc\nd",
		"a\n" + long + "\nc\nd": "a\n" + long + "\n... and 2 more lines",
		"a\nb\n" + wide + "\nd": "a\nb\n... and 2 more lines",
	} {
		if got := fitScreen(frame, 30, 5); got != want {
			t.Errorf("%q on five rows of 30: got %q, want %q", frame, got, want)
		}
	}
}
