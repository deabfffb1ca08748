package e2e

import (
	"encoding/json"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/tests/internal/emulator"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// BenchmarkCompare gives the ratio that `compare` reports, over the true one: that of
// the bytes received in long runs with repair and with a pause.
func BenchmarkCompare(b *testing.B) {
	for _, c := range []struct {
		protocol string
		loss     float64
	}{{"tcp", 0.01}, {"quic", 0.01}, {"tcp", 0}, {"quic", 0}} {
		b.Run(fmt.Sprintf("%s-%g", c.protocol, 100*c.loss), func(b *testing.B) {
			var runs sync.WaitGroup
			for seed := range uint64(5) {
				bed := testbed.Start(b, testbed.Options{
					LAN: &emulator.Link{RTT: 2 * time.Millisecond, Rate: 100e6, Loss: c.loss},
					WAN: &emulator.Link{RTT: 40 * time.Millisecond, Rate: 10e6}, Seed: 1 + seed,
				})
				router := bed.Up(b, testbed.RouterOptions{})
				if c.protocol == "tcp" {
					endlessTCP(b, bed, bed.Client)
				} else {
					endlessQUIC(b, bed, bed.Client)
				}
				runs.Go(func() { b.Logf("seed %d: %s", 1+seed, compareWithTruth(b, bed, router)) })
			}
			runs.Wait()
		})
	}
}

func compareWithTruth(b *testing.B, bed *testbed.Testbed, router *testbed.Router) string {
	run := func(args ...string) string {
		out, err := bed.Router.Run(b.Context(), router.Binary, append(args, "--socket", router.Socket)...)
		if err != nil {
			b.Error(err)
		}
		return out
	}
	speed := func() float64 {
		arrived := func() float64 { // on the uplink, which carries no copies
			link, _ := bed.Router.Netlink.LinkByName(wanName)
			return float64(link.Attrs().Statistics.RxBytes)
		}
		time.Sleep(5 * time.Second)
		before := arrived()
		time.Sleep(20 * time.Second)
		return arrived() - before
	}
	with := speed()
	var estimate struct{ Overall struct{ Explanation string } }
	_ = json.Unmarshal([]byte(run("status", "--json")), &estimate)
	run("pause")
	truth := with / speed()
	run("resume")
	var result struct {
		Outcome        string
		Ratio, Seconds float64
	}
	_ = json.Unmarshal([]byte(run("compare", "--json")), &result)
	return fmt.Sprintf("%+v, truly %.2f: %.2f of that; status says %q", result, truth, result.Ratio/truth, estimate.Overall.Explanation)
}
