package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/pemi-router/pemi-router/tests/internal/peers"
	"github.com/pemi-router/pemi-router/tests/internal/scenario"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

const (
	serveFor      = time.Hour
	downloadPause = 8 * time.Second
)

const serveIntroduction = `The real pemi-router is serving two emulated clients on Wi-Fi that loses 1%% of its
packets. One watches a video, and the other downloads a file now and then.

  Open http://%s/ in your browser. Ctrl-C stops the lab, and so does an hour.

In another terminal, try: %s flows --socket %s
`

// Serve keeps traffic running through the router, and makes its dashboard
// reachable on the user's loopback. An empty router means the usual one.
func Serve(ctx context.Context, router string, out io.Writer) (err error) {
	if err := checkHost(); err != nil {
		return err
	}
	listener, err := listenOnLoopback()
	if err != nil {
		return err
	}
	defer listener.Close()
	if router, err = findRouter(router); err != nil {
		return err
	}
	download, video := scenario.Demo()
	bed, err := testbed.New(testbed.Options{Clients: 2, LAN: &download.LAN, WAN: &download.WAN, Seed: 1})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, bed.Close()) }()
	running, err := bed.StartRouter(testbed.RouterOptions{Binary: router})
	if err != nil {
		return err
	}

	running.Renice(peers.Nice) // or the user's browser would starve it

	ctx, cancel := context.WithTimeout(ctx, serveFor)
	defer cancel()
	clients, working := errgroup.WithContext(ctx)
	video.Work.Frames = peers.Video(serveFor)
	clients.Go(func() error { return repeat(working, bed, 0, video.Setup, 0) })
	clients.Go(func() error { return repeat(working, bed, 1, download.Setup, downloadPause) })
	go relay(working, listener, bed.Router)
	command := router
	if os.Getenv("SUDO_USER") != "" { // the socket is in a folder of root's
		command = "sudo " + router
	}
	fmt.Fprintf(out, serveIntroduction, listener.Addr(), command, running.Socket)
	if err := clients.Wait(); ctx.Err() == nil {
		return err
	}
	return running.Stop()
}

// repeat has a client do the work over and over, with a server of its own.
func repeat(ctx context.Context, bed *testbed.Testbed, client int, setup scenario.Setup, pause time.Duration) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp(bed.Dir, "identity")
	if err != nil {
		return err
	}
	session := peers.Session{
		Programs: peers.Programs{Lab: self}, Testbed: bed, Server: setup.Server, Client: setup.Client,
		Address: netip.AddrPortFrom(bed.Server.IPv4, uint16(4433+client)), Work: setup.Work,
	}
	if session.Identity, err = peers.NewIdentity(dir); err != nil {
		return err
	}
	for err = session.StartServer(); err == nil; {
		select {
		case <-time.After(pause):
			_, err = session.Fetch(ctx, bed.Clients[client])
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	return err
}
