package soak

import (
	"bufio"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const metricsURL = "http://127.0.0.1:7364/metrics"

// size is how much of the machine the router holds.
type size struct{ residentMB, goroutines, files float64 }

func (z size) String() string {
	return fmt.Sprintf("%.1f MB resident, %.0f goroutines, %.0f files", z.residentMB, z.goroutines, z.files)
}

func (s *soak) measure() size {
	client := http.Client{
		Timeout:   downloadPatience,
		Transport: &http.Transport{DialContext: s.bed.Router.DialContext, DisableKeepAlives: true},
	}
	response, err := client.Get(metricsURL)
	s.must(err)
	defer response.Body.Close()
	values := map[string]float64{}
	for lines := bufio.NewScanner(response.Body); lines.Scan(); {
		name, value, _ := strings.Cut(lines.Text(), " ")
		values[name], _ = strconv.ParseFloat(value, 64)
	}
	z := size{values["process_resident_memory_bytes"] / 1e6, values["go_goroutines"], values["process_open_fds"]}
	if min(z.residentMB, z.goroutines, z.files) == 0 {
		s.t.Fatalf("the metrics say %v", z)
	}
	return z
}

func median(sizes []size) size {
	of := func(part func(size) float64) float64 {
		values := make([]float64, len(sizes))
		for i, z := range sizes {
			values[i] = part(z)
		}
		slices.Sort(values)
		return values[(len(values)-1)/2]
	}
	return size{
		of(func(z size) float64 { return z.residentMB }),
		of(func(z size) float64 { return z.goroutines }),
		of(func(z size) float64 { return z.files }),
	}
}

// expectNoLargerThan allows for the garbage collector's swing, and for a
// request or two being under way.
func (z size) expectNoLargerThan(t *testing.T, earlier size) {
	if z.residentMB > earlier.residentMB+10 || z.goroutines > earlier.goroutines+4 || z.files > earlier.files+2 {
		t.Errorf("the router grew from %v to %v", earlier, z)
	}
}
