package engine

import (
	"bytes"
	"compress/gzip"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "rewrite the answers in testdata")

// answer makes the call that a recorded line describes, and puts all that a
// caller can see of the result into words.
func answer(f *Flow, call string) string {
	var verb string
	var now, sent Time
	var p Packet
	var d Decision
	var actions []Action
	_, _ = fmt.Sscanf(call, "%d %s", &now, &verb)
	switch verb {
	case "packet":
		_, _ = fmt.Sscanf(call, "%d packet %d %d %d %t %t", &now, &p.From, &p.Size, &p.Kind, &p.Spin, &p.NoRoom)
		d, actions = f.Packet(now, p, nil)
	case "echo":
		_, _ = fmt.Sscanf(call, "%d echo %d", &now, &sent)
		actions = f.Echo(now, sent, nil)
	case "tick":
		actions = f.Tick(now, nil)
	case "suspend":
		actions = f.Suspend(nil)
	}
	due, _ := f.Deadline()
	s := f.Status(now)
	recorded := make([]any, len(actions))
	for i, a := range actions {
		recorded[i] = fmt.Sprintf("{%d %d %d %d}", a.Verb, a.To, a.ID, a.Count)
	}
	return fmt.Sprint(d, recorded, int64(due), f.OldestKept(), s.Reason, s.Sender, s.RTT, s.Copies, s.Held)
}

// Each line of a recording is a call, a tab, and what the paper profile answered.
func TestPaperAnswersAsRecorded(t *testing.T) {
	files, _ := filepath.Glob("testdata/paper-*.gz")
	if len(files) == 0 {
		t.Fatal("no recordings")
	}
	for _, file := range files {
		cfg := DefaultConfig()
		cfg.Profile, cfg.ProbeWAN = Paper, true
		flow := NewClient(cfg).NewFlow()
		var rewritten bytes.Buffer
		out := gzip.NewWriter(&rewritten)
		for n, line := range unzipLines(t, file) {
			call, want, _ := strings.Cut(line, "\t")
			if got := answer(flow, call); *update {
				fmt.Fprintf(out, "%s\t%s\n", call, got)
			} else if got != want {
				t.Fatalf("%s:%d: %s\n got %s\nwant %s", file, n+1, call, got, want)
			}
		}
		if *update && (out.Close() != nil || os.WriteFile(file, rewritten.Bytes(), 0o644) != nil) {
			t.Fatalf("cannot rewrite %s", file)
		}
	}
}

func unzipLines(t *testing.T, path string) []string {
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	zipped, err := gzip.NewReader(file)
	if err != nil {
		t.Fatal(err)
	}
	text, err := io.ReadAll(zipped)
	if err != nil {
		t.Fatal(err)
	}
	return strings.Split(strings.TrimSuffix(string(text), "\n"), "\n")
}
