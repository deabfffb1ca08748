package peers

import (
	"context"
	"io"
	"math"
	"net"
	"net/http"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
)

// A page is a document and 60 objects of 1 to 250 kB, 2.3 MB in all.
const (
	documentBytes = 40e3
	pageObjects   = 60
)

// objectBytes spreads the sizes so that most are small, and mixes their order.
func objectBytes(n int) int64 {
	return int64(1e3 * math.Pow(250, math.Pow(float64(n*37%pageObjects)/(pageObjects-1), 1.35)))
}

// runQUICClient does the job on each of its connections.
func runQUICClient(ctx context.Context, job Job) (total Outcome, err error) {
	w, began := job.Work, time.Now()
	connections := max(1, w.Connections)
	group, ctx := errgroup.WithContext(ctx)
	document := make(chan struct{})
	var mu sync.Mutex
	for n := range connections {
		group.Go(func() error {
			if w.Page && n > 0 { // a browser learns of the other hosts from the document
				select {
				case <-document:
				case <-ctx.Done():
				}
			}
			socket, err := net.ListenUDP("udp", nil)
			if err != nil {
				return err
			}
			defer socket.Close()
			var conn net.PacketConn = socket
			if job.Client.pads() {
				conn = padder{socket, job.Client}
			}
			opened := time.Since(began)
			outcome, err := fetchQUIC(ctx, conn, job, func(t http.RoundTripper, start time.Time) (Outcome, error) {
				switch {
				case w.Page:
					return w.timed(ctx, start, func(ctx context.Context) (Outcome, error) { return loadPage(ctx, t, n, connections, document) })
				case w.Segments > 0:
					return w.timed(ctx, start, func(ctx context.Context) (Outcome, error) { return w.playSegments(ctx, t) })
				}
				return w.exchange(ctx, t, start)
			})
			mu.Lock()
			defer mu.Unlock()
			outcome.Bytes, outcome.Elapsed = outcome.Bytes+total.Bytes, max(opened+outcome.Elapsed, total.Elapsed)
			total = outcome
			return err
		})
	}
	err = group.Wait()
	return total, err
}

func download(ctx context.Context, t http.RoundTripper, size int64) error {
	w := Work{Download: size}
	return request(ctx, t, w.path(), 0, func(body io.Reader) error {
		_, err := w.receive(body)
		return err
	})
}

// loadPage fetches connection n's part of a page. The first starts with the document.
func loadPage(ctx context.Context, t http.RoundTripper, n, connections int, document chan<- struct{}) (outcome Outcome, err error) {
	if n == 0 {
		if err := download(ctx, t, documentBytes); err != nil {
			return outcome, err
		}
		outcome.Bytes = documentBytes
		close(document)
	}
	group, ctx := errgroup.WithContext(ctx)
	for object := n; object < pageObjects; object += connections {
		outcome.Bytes += objectBytes(object)
		group.Go(func() error { return download(ctx, t, objectBytes(object)) })
	}
	return outcome, group.Wait()
}

// playSegments asks for each segment when it is due, or once the last has come.
func (w Work) playSegments(ctx context.Context, t http.RoundTripper) (outcome Outcome, err error) {
	start := time.Now()
	for n := range w.Segments {
		time.Sleep(time.Until(start.Add(time.Duration(n) * w.Every)))
		asked := time.Now()
		if err := download(ctx, t, w.Download); err != nil {
			return outcome, err
		}
		outcome.Bytes += w.Download
		outcome.SegmentTimes = append(outcome.SegmentTimes, time.Since(asked))
	}
	return outcome, nil
}
