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
	for _, name := range []string{"headline", "receivers", "sizes", "loss-rates"} {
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
