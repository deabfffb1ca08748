package lan

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

const sampleLeases = `2000 02:00:00:00:00:01 10.0.0.1 phone 01:02
0 02:00:00:00:00:02 10.0.0.2 printer *
500 02:00:00:00:00:03 10.0.0.3 expired *
2000 02:00:00:00:00:04 10.0.0.4 * *
duid 00:01
2000 1234 fd00:0::5 laptop 00:01
2000 02:00`

func TestParseKeepsLiveLeases(t *testing.T) {
	const want = "[{02:00:00:00:00:01 10.0.0.1 phone} {02:00:00:00:00:02 10.0.0.2 printer} {02:00:00:00:00:04 10.0.0.4 } { fd00::5 laptop}]"
	if got := fmt.Sprint(parseLeases(strings.NewReader(sampleLeases), time.Unix(1000, 0))); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func FuzzLeases(f *testing.F) {
	f.Add(sampleLeases)
	f.Fuzz(func(t *testing.T, file string) {
		for _, lease := range parseLeases(strings.NewReader(file), time.Unix(1000, 0)) {
			if !lease.Address.IsValid() || len(lease.Name) > maxHostName {
				t.Errorf("got %+v", lease)
			}
		}
	})
}
