package steer

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// watcher notices that the host may have changed. It reads no message, since
// the host is surveyed afresh in any case.
type watcher struct {
	changed chan struct{}
	sockets []*os.File
}

func watch() (*watcher, error) {
	const routeGroups = unix.RTMGRP_LINK | unix.RTMGRP_TC |
		unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR | unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_ROUTE
	const firewallGroups = 1 << (unix.NFNLGRP_NFTABLES - 1)
	w := &watcher{changed: make(chan struct{}, 1)}
	if err := errors.Join(w.listen(unix.NETLINK_ROUTE, routeGroups), w.listen(unix.NETLINK_NETFILTER, firewallGroups)); err != nil {
		w.close()
		return nil, fmt.Errorf("watch the host's network: %w", err)
	}
	return w, nil
}

func (w *watcher) listen(protocol int, groups uint32) error {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, protocol)
	if err != nil {
		return err
	}
	socket := os.NewFile(uintptr(fd), "netlink")
	w.sockets = append(w.sockets, socket)
	if err := unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups}); err != nil {
		return err
	}
	go func() {
		for head := make([]byte, 1); ; {
			// ENOBUFS means that notices were lost, which is a notice too.
			if _, err := socket.Read(head); err != nil && !errors.Is(err, unix.ENOBUFS) {
				return
			}
			signal(w.changed)
		}
	}()
	return nil
}

func (w *watcher) close() {
	for _, socket := range w.sockets {
		_ = socket.Close()
	}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
