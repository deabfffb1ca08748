package lan

import (
	"context"
	"errors"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// A Bell says that something may have changed. Rings that nobody has heard yet
// count as one.
type Bell chan struct{}

// Ring never blocks.
func (b Bell) Ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}

// Await returns when the bell rings, the time is up or ctx ends, and says if it rang.
func (b Bell) Await(ctx context.Context, most time.Duration) bool {
	select {
	case <-time.After(most):
	case <-b:
		return true
	case <-ctx.Done():
	}
	return false
}

// Rest sleeps, unless ctx ends.
func Rest(ctx context.Context, length time.Duration) {
	select {
	case <-time.After(length):
	case <-ctx.Done():
	}
}

// Watch rings each bell when a link, address, route, routing rule, forwarding switch
// or nftables rule changes, until ctx ends. What it misses, the periodic check finds.
func Watch(ctx context.Context, bells ...Bell) {
	const routing = unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR | unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_ROUTE |
		unix.RTMGRP_IPV4_RULE | 1<<(unix.RTNLGRP_IPV6_RULE-1) | 1<<(unix.RTNLGRP_IPV4_NETCONF-1) | 1<<(unix.RTNLGRP_IPV6_NETCONF-1)
	for family, groups := range map[int]uint32{
		unix.NETLINK_ROUTE:     routing,
		unix.NETLINK_NETFILTER: 1 << (unix.NFNLGRP_NFTABLES - 1),
	} {
		conn, err := netlink.Dial(family, &netlink.Config{Groups: groups})
		if err != nil {
			continue
		}
		context.AfterFunc(ctx, func() { _ = conn.Close() })
		go func() {
			for {
				if _, err := conn.Receive(); err != nil && !errors.Is(err, unix.ENOBUFS) {
					return
				}
				for _, bell := range bells {
					bell.Ring()
				}
			}
		}()
	}
}
