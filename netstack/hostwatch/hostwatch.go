// Package hostwatch tells when the host's network may have changed. It reads no
// message, since whoever waits looks at the host afresh in any case.
package hostwatch

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// A Bell says that something may have changed. Rings that nobody has heard yet
// count as one.
type Bell chan struct{}

// NewBell returns a bell that has not rung.
func NewBell() Bell { return make(Bell, 1) }

// Ring never blocks.
func (b Bell) Ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}

// Await returns when the bell rings, the time is up or ctx ends.
func (b Bell) Await(ctx context.Context, most time.Duration) {
	select {
	case <-time.After(most):
	case <-b:
	case <-ctx.Done():
	}
}

// Rest sleeps, unless ctx ends.
func Rest(ctx context.Context, length time.Duration) { Bell(nil).Await(ctx, length) }

// Watch rings each bell when a link, address, route, routing rule, forwarding switch,
// qdisc, filter or nftables rule changes in the calling thread's network namespace,
// until ctx ends. A kernel without nftables is no error.
func Watch(ctx context.Context, bells ...Bell) error {
	const routing = unix.RTMGRP_LINK | unix.RTMGRP_TC |
		unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR | unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_ROUTE |
		unix.RTMGRP_IPV4_RULE | 1<<(unix.RTNLGRP_IPV6_RULE-1) | 1<<(unix.RTNLGRP_IPV4_NETCONF-1) | 1<<(unix.RTNLGRP_IPV6_NETCONF-1)
	err := listen(ctx, unix.NETLINK_ROUTE, routing, bells)
	if err == nil {
		err = listen(ctx, unix.NETLINK_NETFILTER, 1<<(unix.NFNLGRP_NFTABLES-1), bells)
	}
	if err != nil && !errors.Is(err, unix.EPROTONOSUPPORT) {
		return fmt.Errorf("watch the host's network: %w", err)
	}
	return nil
}

func listen(ctx context.Context, family int, groups uint32, bells []Bell) error {
	conn, err := netlink.Dial(family, &netlink.Config{Groups: groups})
	if err != nil {
		return err
	}
	raw, err := conn.SyscallConn()
	if err != nil {
		return errors.Join(err, conn.Close())
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	var head [1]byte
	// Any other failure, such as notices having been lost, is a notice too.
	notice := func(fd uintptr) bool {
		_, err := unix.Read(int(fd), head[:])
		return !errors.Is(err, unix.EAGAIN)
	}
	go func() {
		for raw.Read(notice) == nil {
			for _, bell := range bells {
				bell.Ring()
			}
		}
	}()
	return nil
}
