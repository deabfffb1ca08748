package lab

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"strconv"
	"syscall"

	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

const (
	// dashboardAddress is the router's default, and the first choice on the user's side.
	dashboardAddress = "127.0.0.1:7364"
	// listenerVariable holds the descriptor of the listener on the user's loopback.
	listenerVariable = "PEMI_LAB_LISTENER"
)

// enterWithListener is enter, with a listener on the user's loopback.
// Without root, Enter runs the program again in a network namespace of its own,
// so the listener is made first and left open for that process to inherit.
func enterWithListener() (net.Listener, error) {
	fd, err := strconv.Atoi(os.Getenv(listenerVariable))
	if err != nil {
		if fd, err = listenInheritably(); err != nil {
			return nil, err
		}
	}
	file := os.NewFile(uintptr(fd), "listener")
	defer file.Close()
	if err := errors.Join(os.Setenv(listenerVariable, strconv.Itoa(fd)), enter()); err != nil {
		return nil, err
	}
	return net.FileListener(file)
}

func listenInheritably() (fd int, err error) {
	listener, err := net.Listen("tcp", dashboardAddress)
	if err != nil { // a real router may have that port
		if listener, err = net.Listen("tcp", "127.0.0.1:0"); err != nil {
			return 0, err
		}
	}
	defer listener.Close()
	file, err := listener.(*net.TCPListener).File()
	if err != nil {
		return 0, err
	}
	defer file.Close()
	return syscall.Dup(int(file.Fd()))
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
