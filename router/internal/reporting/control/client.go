package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"strings"
	"syscall"
	"time"
)

// changePatience covers a stop, which waits for hostapd and dnsmasq.
const changePatience = 30 * time.Second

// ErrNotRunning says that nobody listens on the socket.
var ErrNotRunning = errors.New("the router is not running")

// Client talks to the router whose socket is at the path.
type Client struct{ Socket string }

// Get decodes the JSON at route into result.
func (c Client) Get(ctx context.Context, route string, result any) error {
	return c.call(ctx, http.MethodGet, route, result)
}

// Post asks for the change at route, and decodes the answer into result.
func (c Client) Post(ctx context.Context, route string, result any) error {
	return c.call(ctx, http.MethodPost, route, result)
}

// Stream returns the body at route, which lasts until either side closes it.
func (c Client) Stream(ctx context.Context, route string) (io.ReadCloser, error) {
	return c.open(ctx, http.MethodGet, route)
}

// PostStream is [Client.Stream] for a route that changes something meanwhile.
func (c Client) PostStream(ctx context.Context, route string) (io.ReadCloser, error) {
	return c.open(ctx, http.MethodPost, route)
}

func (c Client) call(ctx context.Context, method, route string, result any) error {
	body, err := c.open(ctx, method, route)
	if err != nil {
		return err
	}
	defer body.Close()
	if err := json.NewDecoder(body).Decode(result); err != nil {
		return fmt.Errorf("cannot read the answer from %s: %w", c.Socket, err)
	}
	return nil
}

func (c Client) open(ctx context.Context, method, route string) (io.ReadCloser, error) {
	transport := &http.Transport{
		DisableKeepAlives:     true,
		ResponseHeaderTimeout: patience,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", c.Socket)
		},
	}
	if method != http.MethodGet {
		transport.ResponseHeaderTimeout = changePatience
	}
	request, err := http.NewRequestWithContext(ctx, method, "http://localhost"+route, http.NoBody)
	if err != nil {
		return nil, err
	}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return nil, c.explain(err)
	}
	if response.StatusCode != http.StatusOK {
		defer response.Body.Close()
		message, _ := io.ReadAll(io.LimitReader(response.Body, 64<<10))
		if refusal := strings.TrimSpace(string(message)); refusal != "404 page not found" {
			return nil, errors.New(refusal)
		}
		return nil, errors.New("the running router is older than this command: restart it with `sudo systemctl restart pemi-router`")
	}
	return response.Body, nil
}

func (c Client) explain(err error) error {
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ECONNREFUSED) {
		return fmt.Errorf("%w (nobody listens on %s): start it with `sudo pemi-router up`", ErrNotRunning, c.Socket)
	}
	if netErr, ok := errors.AsType[net.Error](err); ok && netErr.Timeout() {
		return fmt.Errorf("the router on %s does not answer: its process may be stopped", c.Socket)
	}
	return fmt.Errorf("cannot reach the router: %w", err)
}
