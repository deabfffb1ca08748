package lab

import (
	"context"
	"io"
	"net"

	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// dashboardAddress is the router's default, and the first choice on the user's side.
const dashboardAddress = "127.0.0.1:7364"

func listenOnLoopback() (net.Listener, error) {
	listener, err := net.Listen("tcp", dashboardAddress)
	if err != nil { // a real router may have that port
		return net.Listen("tcp", "127.0.0.1:0")
	}
	return listener, nil
}

// relay joins each connection to the dashboard in the router's namespace.
func relay(ctx context.Context, listener net.Listener, router *testbed.Host) {
	for {
		browser, err := listener.Accept()
		if err != nil {
			return
		}
		go func() {
			defer browser.Close()
			dashboard, err := router.DialContext(ctx, "tcp", dashboardAddress)
			if err != nil {
				return
			}
			go func() {
				_, _ = io.Copy(dashboard, browser) // either end may hang up
				dashboard.Close()
			}()
			_, _ = io.Copy(browser, dashboard)
		}()
	}
}
