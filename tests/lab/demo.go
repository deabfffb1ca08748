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

const demoIntroduction = `Real downloads of 5 MB, by QUIC (quic-go) and by TCP (Linux), through the real pemi-router:

  client ── Wi-Fi: 300 Mbit/s, in batches, 1% loss ── router ── uplink: 40 Mbit/s, 30 ms ── server

The links are emulated in private network namespaces; your own network is not touched.
The client has fetched 1 MB before. Each figure is the median of three runs. This takes about a minute.

`

// Demo shows a download by each protocol: without loss, with loss, and with loss
// and the router. An empty router means the usual one.
func Demo(ctx context.Context, router string, out io.Writer) error {
	if err := checkHost(); err != nil {
		return err
	}
	downloads, err := scenario.Select("radio-1", "tcp-radio")
	if err != nil {
		return err
	}
	fmt.Fprint(out, demoIntroduction)
	results, err := measure(ctx, bench.Options{Scenarios: downloads, Modes: publish.DemoModes, Seeds: []uint64{1, 2, 3}, Jobs: 4, Router: router}, false)
	if err := errors.Join(err, context.Cause(ctx)); err != nil {
		return err
	}
	if failures := results.Failures(); len(failures) > 0 {
		return errors.New(failures[0])
	}
	publish.Demo(out, results, results.Find(downloads[0].Name), results.Find(downloads[1].Name))
	return nil
}
