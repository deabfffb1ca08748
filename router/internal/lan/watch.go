package ap

import (
	"context"
	"errors"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// A bell says that something may have changed. Rings that nobody has heard yet
// count as one.
type bell chan struct{}

func (b bell) ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}

// watchHost rings when a link, address, route, forwarding switch or nftables rule
// changes, until ctx ends. What it misses, the periodic check finds.
func watchHost(ctx context.Context, changed bell) {
	for family, groups := range map[int]uint32{
		unix.NETLINK_ROUTE:     unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV4_ROUTE | 1<<(unix.RTNLGRP_IPV4_NETCONF-1),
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
				changed.ring()
			}
		}()
	}
}
