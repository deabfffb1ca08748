package lab

import (
	"errors"
	"fmt"
	"image/png"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestReportMergesFilesIntoTablesAndPlots(t *testing.T) {
	dir := t.TempDir()
	var files []string
	for i, run := range [][3]string{
		{"quic-go", "lossless", "9"}, {"quic-go", "auto", "8.1"}, {"size-10kb-tcp-loss-0", "split", "0.5"}, {"rate-quiche-loss-2", "auto", "7"},
		{"radio-1", "auto", "30"},
	} {
		files = append(files, filepath.Join(dir, fmt.Sprint(i, ".json")))
		text := fmt.Sprintf(`{"version":1,"scenarios":[{"name":%q,"modes":{%q:{"runs":[{"seed":1,"metrics":{"goodput_mbps":%s}}]}}}]}`, run[0], run[1], run[2])
		if err := os.WriteFile(files[i], []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	var tables strings.Builder
	if err := Report(files, dir, &tables); err != nil {
		t.Fatal(err)
	}
	const unmeasured = "<!-- table harder -->\nkept\n<!-- end -->\n"
	document := filepath.Join(dir, "figures.md")
	if err := errors.Join(os.WriteFile(document, []byte("<!-- table receivers -->\nstale\n<!-- end -->\n"+unmeasured), 0o600), Insert(files, document)); err != nil {
		t.Fatal(err)
	}
	inserted, _ := os.ReadFile(document)
	for _, want := range []string{"| quic-go | 9.00 | 8.10 (8.10–8.10) |", "**short:** 0.900×"} {
		if !strings.Contains(tables.String(), want) || !strings.Contains(string(inserted), want) {
			t.Errorf("no %q in:\n%s\nor in:\n%s", want, &tables, inserted)
		}
	}
	if strings.Contains(string(inserted), "stale") || !strings.HasSuffix(string(inserted), unmeasured) {
		t.Errorf("the document is now:\n%s", inserted)
	}
	for _, name := range []string{"headline", "sizes", "loss-rates"} {
		file, err := os.Open(filepath.Join(dir, name+".png"))
		if err != nil {
			t.Fatal(err)
		}
		if _, err := png.DecodeConfig(file); err != nil {
			t.Errorf("%s: %v", name, err)
		}
		file.Close()
	}
}

func TestThePapersTableComparesWithUnassisted(t *testing.T) {
	const empty = "<!-- table paper -->\nstale\n<!-- end -->\n"
	fill := func(runs ...[4]string) string {
		dir := t.TempDir()
		var files []string
		for i, run := range runs {
			files = append(files, filepath.Join(dir, fmt.Sprint(i, ".json")))
			text := fmt.Sprintf(`{"version":1,"scenarios":[{"name":%q,"modes":{%q:{"runs":[{"seed":1,"metrics":{%q:%s}}]}}}]}`, run[0], run[1], run[2], run[3])
			if err := os.WriteFile(files[i], []byte(text), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		document := filepath.Join(dir, "paper.md")
		if err := errors.Join(os.WriteFile(document, []byte(empty), 0o600), Insert(files, document)); err != nil {
			t.Fatal(err)
		}
		text, _ := os.ReadFile(document)
		return string(text)
	}
	const goodput, delay = "goodput_mbps", "delay_p90_ms"
	got := fill(
		[4]string{"rate-quiche-loss-1", "unassisted", goodput, "2"}, [4]string{"rate-quiche-loss-1", "paper", goodput, "3"}, [4]string{"rate-quiche-loss-1", "auto", goodput, "9"},
		[4]string{"rate-tcp-loss-1", "unassisted", goodput, "3"}, [4]string{"rate-tcp-loss-1", "split", goodput, "9"},
		[4]string{"video-quinn", "unassisted", delay, "200"}, [4]string{"video-quinn", "paper", delay, "220"}, [4]string{"video-quinn", "auto", delay, "50"},
		[4]string{"sender-quiche", "auto", goodput, "9"},
	)
	for _, want := range []string{
		"| The same at 1% loss | 2.5× | 1.5× |",
		"| … over TCP | 3.2× | 3.0× (`split`) |",
		"| Video, p90 delay | −59 to −87% | – / – / +10% |",
		"| … from quiche as released | – | – |",
		"medians of 1 seed.",
	} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in:\n%s", want, got)
		}
	}
	if got := fill([4]string{"quic-go", "auto", goodput, "9"}); got != empty {
		t.Errorf("other results changed the table to:\n%s", got)
	}
}

func TestPublishedTablesShowSharesAndMarkMisses(t *testing.T) {
	file, page := filepath.Join(t.TempDir(), "runs.json"), filepath.Join(t.TempDir(), "page.md")
	const runs = `{"version":1,"scenarios":[
		{"name":"radio-1","modes":{
			"lossless":{"runs":[{"metrics":{"goodput_mbps":40}}]},
			"unassisted":{"runs":[{"metrics":{"goodput_mbps":4}}]},
			"auto":{"runs":[{"metrics":{"goodput_mbps":30,"copies_percent":50,"added_air_percent":6}}]}}},
		{"name":"radio-cpu","modes":{"auto":{"runs":[{"metrics":{"router_cpu_percent":20}}]}}}]}`
	const marks = "<!-- table quic-gains -->\n<!-- end -->\n<!-- table costs -->\n<!-- end -->\n"
	if err := errors.Join(os.WriteFile(file, []byte(runs), 0o600), os.WriteFile(page, []byte(marks), 0o600), Insert([]string{file}, page)); err != nil {
		t.Fatal(err)
	}
	got, _ := os.ReadFile(page)
	for _, want := range []string{"| 1% loss | 40.0 | 10% | **75%** | 90% | 50.0% | 6.0% |", "| 2% | – | – | – |", "| 100 Mbit/s | 20.0% (router cpu ≤ 30%) |"} {
		if !strings.Contains(string(got), want) {
			t.Errorf("no %q in:\n%s", want, got)
		}
	}
}
