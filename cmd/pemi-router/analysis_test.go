package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const sampleTrace = "../../router/internal/trace/testdata/version1.jsonl"

func TestAnalyzeTakesFlagsOnEitherSideOfTheFile(t *testing.T) {
	image := filepath.Join(t.TempDir(), "plot.png")
	before := mustRun(t, "analyze", "--json", sampleTrace)
	if after := mustRun(t, "analyze", sampleTrace, "--json", "--plot", image); after != before {
		t.Errorf("got %s, want %s", after, before)
	}
	var result struct{ Flows []map[string]any }
	if err := json.Unmarshal([]byte(before), &result); err != nil || len(result.Flows) != 1 {
		t.Errorf("%v: %s", err, before)
	}
	if png, err := os.ReadFile(image); err != nil || !strings.HasPrefix(string(png), "\x89PNG") {
		t.Errorf("the plot is no PNG: %v", err)
	}
	if help := mustRun(t, "analyze", sampleTrace, "--help"); !strings.Contains(help, "--plot-flow NUMBER") {
		t.Errorf("--help after the file printed %s", help)
	}
}

func TestAnalyzeReadsStandardInput(t *testing.T) {
	defer func(stdin *os.File) { os.Stdin = stdin }(os.Stdin)
	for _, args := range [][]string{{"analyze"}, {"analyze", "-"}} {
		var err error
		if os.Stdin, err = os.Open(sampleTrace); err != nil {
			t.Fatal(err)
		}
		if out := mustRun(t, args...); !strings.Contains(out, "1 QUIC flow among 304 UDP datagrams") {
			t.Errorf("%v printed %s", args, out)
		}
	}
}

func TestAnalysisMistakesNameTheirCause(t *testing.T) {
	kept := filepath.Join(t.TempDir(), "kept.jsonl")
	if err := os.WriteFile(kept, []byte("an earlier trace"), 0o600); err != nil {
		t.Fatal(err)
	}
	for args, want := range map[string]string{
		"analyze nothing.pcap":                     "no such file",
		"analyze .":                                "is a directory",
		"analyze /dev/null":                        "it is empty",
		"analyze main.go":                          "text, not a capture",
		"analyze a.pcap b.pcap":                    "one file at a time",
		"analyze a.pcap --jsno":                    "-jsno",
		"analyze --plot " + kept:                   "end the name in .png or .svg",
		"analyze --plot main.go/a.png a.pcap":      "cannot write main.go/a.png",
		"analyze --plot none/a.png a.pcap":         "cannot write none/a.png",
		"analyze --plot a.png --plot-flow -1":      "negative",
		"analyze --plot-flow 2 a.pcap":             "needs --plot",
		"analyze --client phone a.pcap":            "neither an address nor a subnet",
		"trace --max-size 10":                      "--max-size",
		"trace --duration -1s":                     "negative",
		"trace --socket /nowhere --output " + kept: "not running",
	} {
		if _, err := run(t, strings.Fields(args)...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v, want %q", args, err, want)
		}
	}
	if content, _ := os.ReadFile(kept); string(content) != "an earlier trace" {
		t.Errorf("a failed command left the file as %q", content)
	}
}
