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

  client ── Wi-Fi: 2 ms, 100 Mbit/s ── router ── uplink: 50 ms, 10 Mbit/s ── server

All of it runs in private network namespaces; your own network is not touched.
Each figure is the median of three runs. This takes about a minute.

`

// Demo shows a download and a video stream on the paper's link: without loss,
// with loss, and with loss and the router. An empty router means the usual one.
func Demo(ctx context.Context, router string, out io.Writer) error {
	if err := enter(); err != nil {
		return err
	}
	fmt.Fprint(out, demoIntroduction)
	download, video := scenario.Demo()
	results, err := measure(ctx, bench.Options{
		Scenarios: []scenario.Scenario{download, video}, Modes: publish.DemoModes,
		Seeds: []uint64{1, 2, 3}, Jobs: 2, Router: router,
	}, false)
	if err := errors.Join(err, context.Cause(ctx)); err != nil {
		return err
	}
	if failures := results.Failures(); len(failures) > 0 {
		return errors.New(failures[0])
	}
	publish.Demo(out, results, results.Find(download.Name), results.Find(video.Name))
	return nil
}
