package speed

import (
	"encoding/binary"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestShareIsTheMedianOfEachRoundsRatio(t *testing.T) {
	f := share("name", []float64{100, 200, 400}, []float64{90, 100, 320}, new(0.9))
	if f.Kernel != 200 || f.Router != 100 || f.Result != 0.8 || f.target() != "≥ 0.9 MISSED" {
		t.Errorf("got %+v, %s", f, f.target())
	}
	if f := plain("name", 25, "MB", 25); f.target() != "≤ 25 met" {
		t.Errorf("got %s", f.target())
	}
}

func TestSelectNamesTheChoices(t *testing.T) {
	if _, err := Select([]string{"quick"}); err == nil || !strings.Contains(err.Error(), "tcp, udp") {
		t.Errorf("got %v", err)
	}
}

func TestOnlyTheProcessesSamplesCount(t *testing.T) {
	var records []byte
	add := func(kind, pid uint32, stack ...uint64) {
		for _, field := range []any{kind, uint16(0), uint16(24 + 8*len(stack)), pid, pid, uint64(len(stack)), stack} {
			records, _ = binary.Append(records, binary.NativeEndian, field)
		}
	}
	add(unix.PERF_RECORD_SAMPLE, 7, 1, 2)
	add(unix.PERF_RECORD_SAMPLE, 8, 3)
	add(unix.PERF_RECORD_THROTTLE, 7, 4)
	add(unix.PERF_RECORD_SAMPLE, 7, 5)
	if got, want := appendStacks(nil, records, 7), [][]uint64{{1, 2}, {5}}; !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
