package lab

import (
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
	for _, want := range []string{"| quic-go | 9.00 (9.00–9.00) | 8.10 (8.10–8.10) |", "0.900× | **no** |"} {
		if !strings.Contains(tables.String(), want) {
			t.Errorf("no %q in:\n%s", want, &tables)
		}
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
