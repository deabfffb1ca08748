package peers

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"time"

	"golang.org/x/sync/errgroup"
)

// serveHTTP answers over HTTP/3 and over TCP alike.
func serveHTTP(w http.ResponseWriter, r *http.Request) {
	switch r.URL.Path {
	case pagePath:
		w.Header().Set("Content-Type", "text/html")
		_, _ = w.Write(page) // the client reports a broken transfer
	case hangUpPath:
		w.Header().Set("Connection", "close")
	case uploadPath:
		if _, err := (Work{Download: r.ContentLength}).receive(r.Body); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
		}
	default:
		work, err := parsePath(r.URL.Path)
		if err != nil {
			http.Error(w, err.Error(), http.StatusNotFound)
			return
		}
		w.Header().Set("Content-Type", "application/octet-stream")
		_ = work.send(w, w.(http.Flusher).Flush) // the client reports a broken transfer
	}
}

// exchange does the work over an HTTP connection that was begun at start.
func (w Work) exchange(ctx context.Context, transport http.RoundTripper, start time.Time) (Outcome, error) {
	return w.timed(ctx, start, func(ctx context.Context) (outcome Outcome, err error) {
		group, ctx := errgroup.WithContext(ctx)
		if w.Upload > 0 {
			group.Go(func() error {
				return request(ctx, transport, uploadPath, w.Upload, func(io.Reader) error { return nil })
			})
		}
		if w.Upload == 0 || w.Download > 0 || w.Frames.Count > 0 {
			group.Go(func() error {
				return request(ctx, transport, w.path(), 0, func(body io.Reader) (err error) {
					outcome, err = w.receive(body)
					return err
				})
			})
		}
		err = group.Wait()
		outcome.Bytes += w.Upload
		return outcome, err
	})
}

// timed applies [Work.For] and fills in the elapsed time.
func (w Work) timed(ctx context.Context, start time.Time, transfer func(context.Context) (Outcome, error)) (Outcome, error) {
	if w.For > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, start.Add(w.For))
		defer cancel()
	}
	outcome, err := transfer(ctx)
	if outcome.Elapsed = time.Since(start); w.For > 0 && outcome.Elapsed >= w.For {
		err = nil
	}
	return outcome, err
}

func request(ctx context.Context, transport http.RoundTripper, path string, upload int64, read func(io.Reader) error) error {
	r, err := http.NewRequestWithContext(ctx, http.MethodGet, "https://"+serverName+path, nil)
	if err != nil {
		return err
	}
	if upload > 0 {
		r.Method, r.ContentLength, r.Body = http.MethodPost, upload, io.NopCloser(io.LimitReader(&pattern{}, upload))
	}
	response, err := transport.RoundTrip(r)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s: %s", path, response.Status)
	}
	return read(response.Body)
}
