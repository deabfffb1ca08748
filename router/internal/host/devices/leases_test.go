package lan

import (
	"maps"
	"net/netip"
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

func TestParseKeepsLiveNamedLeases(t *testing.T) {
	got := map[string]string{}
	parseLeases(strings.NewReader(sampleLeases), time.Unix(1000, 0), got)
	if want := map[string]string{"10.0.0.1": "phone", "10.0.0.2": "printer", "fd00::5": "laptop"}; !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func FuzzLeases(f *testing.F) {
	f.Add(sampleLeases)
	f.Fuzz(func(t *testing.T, file string) {
		names := map[string]string{}
		parseLeases(strings.NewReader(file), time.Unix(1000, 0), names)
		for addr, name := range names {
			if _, err := netip.ParseAddr(addr); err != nil || name == "" || len(name) > maxHostName {
				t.Errorf("got %q for %q", name, addr)
			}
		}
	})
}
