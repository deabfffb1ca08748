package bench

import (
	"fmt"
	"math"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/tests/internal/peers"
	"github.com/pemi-router/pemi-router/tests/internal/scenario"
)

// downloadCost is the cost of a 10 Mbit/s download, which [Options.Jobs] counts in.
const downloadCost = 6

// MaxRuns is the most runs that go at once, when all are light.
func (o *Options) MaxRuns() int { return o.Jobs * downloadCost }

// cost is roughly the processor time a second that a run needs, which follows
// its rate. It decides only how many runs go at once.
func cost(setup scenario.Setup) int64 {
	rate := min(setup.LAN.Rate, setup.WAN.Rate)
	isLossBased := setup.Server != peers.Ngtcp2BBR && setup.Server != peers.TCPBBR && setup.Server != peers.Quiche
	isHelped := setup.Split || setup.Router.Profile == string(scenario.Auto)
	loss := setup.LAN.Loss + setup.LAN.Burst.Enter // a burst costs one cut
	switch frames := setup.Work.Frames; {
	case setup.Client.IsBrowser():
		rate = max(rate, 30e6)
	case frames.Count > 0:
		rate = 2 * 8 * float64(frames.Size*frames.PerSecond) // runs that start together burst together
	case isLossBased && !isHelped && setup.Rival == "" && loss > 0:
		if setup.Router.Profile == string(scenario.Paper) {
			loss /= 4 // it about doubles the rate
		}
		rate = min(rate, 16.5e3/setup.WAN.RTT.Seconds()/math.Sqrt(loss)) // the square-root law
	}
	if setup.Server.IsTCP() && !setup.Client.IsBrowser() && setup.Rival == "" {
		rate /= 2 // the kernel's TCP is cheaper than a QUIC library
	}
	return int64(math.Ceil(downloadCost * rate / 10e6))
}

// ticks is how the whole machine has spent its time. Niced work counts as idle.
type ticks struct{ total, idle, stolen float64 }

// processorTime returns zeros if /proc hides the figures.
func processorTime() ticks {
	text, _ := os.ReadFile("/proc/stat")
	var user, nice, system, idle, waiting, irq, softIRQ, stolen float64
	_, _ = fmt.Sscan(string(text), new(string), &user, &nice, &system, &idle, &waiting, &irq, &softIRQ, &stolen)
	return ticks{user + nice + system + idle + waiting + irq + softIRQ + stolen, nice + idle + waiting, stolen}
}

// processTime is the processor time of all of a process's threads.
func processTime(pid int) time.Duration {
	const schedulerClock = 2 // as clock_getcpuclockid(3) encodes it
	var used unix.Timespec
	_ = unix.ClockGettime(int32(^pid<<3|schedulerClock), &used) // a process that has gone used none
	return time.Duration(used.Nano())
}
