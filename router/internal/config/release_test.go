package config

import (
	"os"
	"regexp"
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

// Most users have the first release's shipped file, with some of its lines switched on.
func TestVersion1ShippedFileOpens(t *testing.T) {
	shipped, err := os.ReadFile("testdata/version1-shipped.toml")
	if err != nil {
		t.Fatal(err)
	}
	if got := mustLoad(t, string(shipped)); got.File() != Default().File() {
		t.Errorf("it changes the defaults:\n%s", got.Effective())
	}
	switchedOn := regexp.MustCompile(`(?m)^#(\S)`).ReplaceAllString(string(shipped), "$1")
	written := strings.ReplaceAll(mustLoad(t, switchedOn).File(), "\n#", "\n")
	for line := range strings.Lines(switchedOn) {
		if line[0] != '#' && !strings.Contains(written, "\n"+line) {
			t.Errorf("the setting %q is lost", line)
		}
	}
}
