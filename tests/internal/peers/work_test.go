package peers

import (
	"bytes"
	"errors"
	"testing"
)

func TestADownloadIsCheckedToTheByte(t *testing.T) {
	work := Work{Download: 100_000}
	var sent bytes.Buffer
	if err := work.send(&sent, nil); err != nil {
		t.Fatal(err)
	}
	body := sent.Bytes()
	if body[99_999] != 99_999%251 {
		t.Errorf("the last byte is %d, want its offset mod 251", body[99_999])
	}
	if outcome, err := work.receive(bytes.NewReader(body)); err != nil || outcome.Bytes != work.Download {
		t.Errorf("the whole body gave %+v, %v", outcome, err)
	}
	if _, err := work.receive(bytes.NewReader(body[:len(body)-1])); err == nil {
		t.Error("a short body passed")
	}
	body[70_000]++
	if _, err := work.receive(bytes.NewReader(body)); !errors.Is(err, errCorrupt) {
		t.Errorf("a changed byte gave %v", err)
	}
}

func FuzzPath(f *testing.F) {
	f.Add("/bytes/5000000")
	f.Add("/frames/600/12500/30")
	f.Add("/frames/1/1/0")
	f.Fuzz(func(t *testing.T, path string) {
		work, err := parsePath(path)
		if err != nil {
			return
		}
		if again, err := parsePath(work.path()); err != nil || again != work {
			t.Errorf("%q is %+v, but its path is %+v, %v", path, work, again, err)
		}
	})
}
