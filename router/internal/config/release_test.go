package config

import (
	"os"
	"strings"
	"testing"
)

// The sample is what the first release printed for a file that changes every
// setting. It stands for the files that users have, so it is never rewritten.
func TestVersion1OpensAndLosesNothing(t *testing.T) {
	sample, err := os.ReadFile("testdata/version1.toml")
	if err != nil {
		t.Fatal(err)
	}
	written := mustLoad(t, string(sample)).File()
	for line := range strings.Lines(string(sample)) {
		if strings.Contains(line, " = ") && !strings.HasSuffix(line, "\"\"\n") && !strings.Contains(written, "\n"+line) {
			t.Errorf("the setting %q is lost", line)
		}
	}
}
