package trace

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/pemi-router/pemi-router/engine"
)

// The sample is the start of a lab download. It stands for the files that users
// have, so it is never rewritten.
func sample(t testing.TB) string {
	file, err := os.ReadFile("testdata/version1.jsonl")
	if err != nil {
		t.Fatal(err)
	}
	return string(file)
}

func read(file string) (h Header, records []Record, err error) {
	r, err := NewReader(strings.NewReader(file))
	if err != nil {
		return h, nil, err
	}
	for {
		record, err := r.Next()
		if errors.Is(err, io.EOF) {
			return r.Header, records, nil
		} else if err != nil {
			return r.Header, records, err
		}
		records = append(records, record)
	}
}

func write(t testing.TB, h Header, records []Record) string {
	var file bytes.Buffer
	w, err := NewWriter(&file, h)
	for _, r := range records {
		err = errors.Join(err, w.Write(&r))
	}
	if err != nil {
		t.Fatal(err)
	}
	return file.String()
}

func TestVersion1OpensAndLosesNothing(t *testing.T) {
	h, records, err := read(sample(t))
	if err != nil {
		t.Fatal(err)
	}
	counts := map[Type]int{}
	for _, r := range records {
		counts[r.Type]++
	}
	want := map[Type]int{Flow: 2, Packet: 304, Flowlet: 9, Suspect: 6, Resend: 19, Repaired: 2, Release: 19, Probe: 10, Echo: 10, RTT: 18, End: 1}
	if !maps.Equal(counts, want) {
		t.Errorf("records = %v, want %v", counts, want)
	}
	if write(t, h, records) != sample(t) {
		t.Error("the sample changes when it is read and written again")
	}
}

// This sample is a whole download, as release cbc1598 wrote it.
func TestAReleasedTraceOpensWhole(t *testing.T) {
	zipped, err := os.ReadFile("testdata/version1-download.jsonl.gz")
	if err != nil {
		t.Fatal(err)
	}
	unzipped, err := gzip.NewReader(bytes.NewReader(zipped))
	if err != nil {
		t.Fatal(err)
	}
	file, _ := io.ReadAll(unzipped)
	h, records, err := read(string(file))
	if err != nil || len(records) != 2216 || write(t, h, records) != string(file) {
		t.Errorf("%d records and error %v; want 2216 that are written back unchanged", len(records), err)
	}
}

func TestTraceAsEditorsAndToolsLeaveIt(t *testing.T) {
	_, want, _ := read(sample(t))
	for name, file := range map[string]string{
		"CRLF":             strings.ReplaceAll(sample(t), "\n", "\r\n"),
		"byte-order mark":  byteOrderMark + sample(t),
		"blank lines":      strings.ReplaceAll(sample(t), "\n", "\n\n"),
		"no final newline": strings.TrimSpace(sample(t)),
		"a later field":    strings.ReplaceAll(sample(t), "}\n", `, "later": [1]}`+"\n"),
	} {
		if _, got, err := read(file); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s: %d records, %v", name, len(got), err)
		}
	}
}

const header = `{"format":"pemi-trace","version":1}` + "\n"

var badTraces = map[string]string{
	"not a trace":       `{"flows":[]}`,
	"version 2":         `{"format":"pemi-trace","version":2}` + "\n",
	"cut off":           header + `{"type":"packet","t_n`,
	"its end record":    header + `{"type":"suspend"}` + "\n",
	"line 2 of":         header + "nonsense\n",
	"longer than":       header + strings.Repeat(" ", maxLine),
	"no type":           header + "{}\n",
	"impossible time":   header + `{"type":"echo","t_ns":5,"sent_ns":6}` + "\n",
	"impossible size":   header + `{"type":"packet","dir":"up","size":70000}` + "\n",
	"two ends":          header + `{"type":"flow","client":"10.0.0.1:1"}` + "\n",
	"a direction other": header + `{"type":"packet","dir":"left"}` + "\n",
	"an id has 2":       header + `{"type":"packet","dir":"up","id":"ff"}` + "\n",
}

func TestBadTraceNamesItsCause(t *testing.T) {
	for want, file := range badTraces {
		if _, _, err := read(file); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func TestPacketSurvivesARecord(t *testing.T) {
	for kind := range kinds {
		want := engine.Packet{From: engine.Side(kind % 2), Size: 1200, Kind: engine.Kind(kind), Spin: kind < 2, Crowded: kind%3 == 0}
		var r Record
		if r.SetPacket(want); r.Packet() != want {
			t.Errorf("got %+v, want %+v", r.Packet(), want)
		}
	}
}

func FuzzReader(f *testing.F) {
	f.Add(sample(f)[:1500])
	for _, file := range badTraces {
		f.Add(file[:min(len(file), 200)])
	}
	f.Fuzz(func(t *testing.T, file string) {
		_, records, _ := read(file)
		records = append(records, Record{Type: End})
		rewritten := write(t, Header{}, records)
		if _, again, err := read(rewritten); len(rewritten) < maxLine && (err != nil || len(again) != len(records)) {
			t.Fatalf("%d records came back as %d: %v", len(records), len(again), err)
		}
	})
}
