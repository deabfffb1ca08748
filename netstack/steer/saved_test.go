package steer

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestSavedFilesAreFollowedAsTheyChange(t *testing.T) {
	dir := t.TempDir()
	// Opening this one would block for ever.
	if err := unix.Mkfifo(filepath.Join(dir, "pipe.nft"), 0o600); err != nil {
		t.Fatal(err)
	}
	path := filepath.Join(dir, "main.nft")
	var saved savedFiles
	for _, step := range []struct {
		text string
		want []string
	}{{"table inet filter {\n}\n", nil}, {"table netdev pemi {\n}\n\n", []string{path}}, {"", nil}} {
		if err := os.WriteFile(path, []byte(step.text), 0o600); err != nil {
			t.Fatal(err)
		}
		for range 2 {
			if got := saved.find([]string{filepath.Join(dir, "*.nft")}); !slices.Equal(got, step.want) || len(saved) != 1 {
				t.Errorf("with %q, found %q and remembers %v; want %q", step.text, got, saved, step.want)
			}
		}
	}
}

func FuzzListsOurTable(f *testing.F) {
	const ours = "table netdev pemi { # progname pemi-router\n}\n"
	long := strings.Repeat("#", 4096)
	for _, seed := range []string{"", ours, "flush ruleset\n" + ours, "# " + ours, "table netdev pemi2 {\n}\n", long + ours, long + "\n" + ours} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		want := strings.Contains("\n"+text, "\ntable netdev pemi {")
		if got := listsOurTable(strings.NewReader(text)); got != want {
			t.Errorf("listsOurTable(%q) = %v, want %v", text, got, want)
		}
	})
}
