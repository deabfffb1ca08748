package e2e

import (
	"encoding/json"
	"fmt"
	"math"
	"sync"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/tests/internal/emulator"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// compareRuns is as many as two cores can emulate in time.
const compareRuns = 5

// BenchmarkCompare runs `compare` on several networks at once. Two more give the true ratio:
// that of 80 s with repair to 80 s with a pause.
func BenchmarkCompare(b *testing.B) {
	for _, protocol := range []string{"tcp", "quic"} {
		for _, loss := range []float64{0.01, 0} {
			for _, seed := range []int{1, 1 + compareRuns} {
				b.Run(fmt.Sprintf("%s-%g-from-%d", protocol, 100*loss, seed), func(b *testing.B) { benchmarkCompare(b, protocol, loss, seed) })
			}
		}
	}
}

func benchmarkCompare(b *testing.B, protocol string, loss float64, firstSeed int) {
	emulator.Reserve(compareRuns + 2)
	testbed.Realtime()
	start := func(seed int) (bed *testbed.Testbed, run func(answer any, args ...string)) {
		bed = testbed.Start(b, testbed.Options{
			LAN: &emulator.Link{RTT: 2 * time.Millisecond, Rate: 100e6, Loss: loss},
			WAN: &emulator.Link{RTT: 30 * time.Millisecond, Rate: 10e6}, Seed: uint64(seed),
		})
		router := bed.Up(b, testbed.RouterOptions{})
		if protocol == "tcp" {
			endlessTCP(b, bed, bed.Client)
		} else {
			endlessQUIC(b, bed, bed.Client)
		}
		return bed, func(answer any, args ...string) {
			out, err := bed.Router.Run(b.Context(), router.Binary, append(args, "--socket", router.Socket)...)
			if err == nil && answer != nil {
				err = json.Unmarshal([]byte(out), answer)
			}
			if err != nil {
				b.Error(err)
			}
		}
	}
	var runs sync.WaitGroup
	var bytes [2]float64
	for i, command := range []string{"resume", "pause"} {
		bed, run := start(100 + firstSeed + i)
		runs.Go(func() {
			arrived := func() float64 { // on the uplink, which carries no copies
				link, _ := bed.Router.Netlink.LinkByName(wanName)
				return float64(link.Attrs().Statistics.RxBytes)
			}
			run(nil, command)
			time.Sleep(5 * time.Second)
			before := arrived()
			time.Sleep(80 * time.Second)
			bytes[i] = arrived() - before
			var status struct{ Overall struct{ Explanation string } }
			run(&status, "status", "--json")
			b.Logf("after %s, %.1f Mbit/s with %.0f%% of the frames late: %s", command, bytes[i]*8/80e6, 100*bed.Emulator.LateShare(), status.Overall.Explanation)
		})
	}
	var results [compareRuns]struct {
		Outcome        string
		Ratio, Seconds float64
		With           struct{ Mbit float64 } `json:"with_repair"`
		Without        struct{ Mbit float64 } `json:"without_repair"`
	}
	for i := range results {
		_, run := start(firstSeed + i)
		runs.Go(func() {
			time.Sleep(time.Second)
			run(&results[i], "compare", "--json")
			b.Logf("seed %d: %+v", firstSeed+i, results[i])
		})
	}
	runs.Wait()
	var near, faster float64
	for _, result := range results {
		if math.Abs(result.Ratio*bytes[1]/bytes[0]-1) <= 0.25 {
			near++
		}
		if result.Outcome == "faster" {
			faster++
		}
	}
	b.ReportMetric(bytes[0]/bytes[1], "true-ratio")
	b.ReportMetric(near, "within-a-quarter")
	b.ReportMetric(faster, "claim-a-gain")
}
