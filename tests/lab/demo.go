package lab

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/pemi-router/pemi-router/tests/internal/bench"
	"github.com/pemi-router/pemi-router/tests/internal/publish"
	"github.com/pemi-router/pemi-router/tests/internal/scenario"
)

const demoIntroduction = `Real QUIC (quic-go, HTTP/3) through the real pemi-router, over emulated links:

                    client ── Wi-Fi ───────────────────── router ── uplink ────────────── server
  a home line                 2 ms, 300 Mbit/s, 0.1% loss           20 ms, 100 Mbit/s
  the paper's link            2 ms, 100 Mbit/s, 1% loss             50 ms, 10 Mbit/s

All of it runs in private network namespaces; your own network is not touched.
Each figure is the median of three runs. This takes about two minutes.

`

// Demo shows a download on a home line, and a download and a video stream on the
// paper's link: without loss, with loss, and with loss and the router. An empty
// router means the usual one.
func Demo(ctx context.Context, router string, out io.Writer) error {
	if err := checkHost(); err != nil {
		return err
	}
	fmt.Fprint(out, demoIntroduction)
	home := scenario.HomeDemo()
	download, video := scenario.Demo()
	results, err := measure(ctx, bench.Options{
		Scenarios: []scenario.Scenario{home, download, video}, Modes: publish.DemoModes,
		Seeds: []uint64{1, 2, 3}, Jobs: 2, Router: router,
	}, false)
	if err := errors.Join(err, context.Cause(ctx)); err != nil {
		return err
	}
	if failures := results.Failures(); len(failures) > 0 {
		return errors.New(failures[0])
	}
	publish.Demo(out, results, results.Find(home.Name), results.Find(download.Name), results.Find(video.Name))
	return nil
}
