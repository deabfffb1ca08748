package steer

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// redirect hands some of the frames that leave our TAP to a LAN port, as if
// they had just arrived there. Only tc can do that.
type redirect struct {
	keys []netlink.TcU32Key
	port int
}

func (p *plan) redirects() []redirect {
	var redirects []redirect
	for _, e := range p.edges {
		if p.reframe {
			for _, port := range e.ports {
				const tagIndexAt = -12 // from the network header
				key := netlink.TcU32Key{Off: tagIndexAt, Mask: ^uint32(0), Val: uint32(port.index)}
				redirects = append(redirects, redirect{[]netlink.TcU32Key{key}, port.index})
			}
			continue
		}
		for _, r := range e.routes() {
			f := familyOf(r.own)
			const etherTypeAt = -4
			keys := []netlink.TcU32Key{{Off: etherTypeAt, Mask: 0xffff, Val: uint32(f.etherType)}}
			addr, mask := r.prefix.Masked().Addr().AsSlice(), net.CIDRMask(r.prefix.Bits(), r.own.BitLen())
			for at := 0; at < len(addr); at += 4 {
				keys = append(keys, netlink.TcU32Key{
					Off:  int32(f.src.offset) + int32(at),
					Mask: binary.BigEndian.Uint32(mask[at:]), Val: binary.BigEndian.Uint32(addr[at:]),
				})
			}
			redirects = append(redirects, redirect{keys, e.device.index})
		}
	}
	return redirects
}

func (r redirect) matches(filter *netlink.U32) bool {
	return filter.RedirIndex == r.port && filter.Sel != nil && slices.Equal(filter.Sel.Keys, r.keys)
}

// syncRedirects adds the filters that are missing, then removes the others.
func (k *kernel) syncRedirects(tap device, want []redirect) error {
	qdisc := &netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{
		LinkIndex: tap.index, Handle: netlink.MakeHandle(0xffff, 0), Parent: netlink.HANDLE_CLSACT,
	}}
	if err := k.routes.QdiscAdd(qdisc); err != nil && !errors.Is(err, unix.EEXIST) {
		return lacks("the clsact queueing discipline", "sch_ingress", err)
	}
	filters, err := k.routes.FilterList(tap.link(), netlink.HANDLE_MIN_EGRESS)
	if err != nil {
		return fmt.Errorf("list the filters of %s: %w", tap.name, err)
	}
	var stale []netlink.Filter
	taken := map[uint16]bool{}
	for _, filter := range filters {
		taken[filter.Attrs().Priority] = true
		u32, ok := filter.(*netlink.U32)
		if i := slices.IndexFunc(want, func(r redirect) bool { return ok && r.matches(u32) }); i >= 0 {
			want = slices.Delete(want, i, i+1)
		} else {
			stale = append(stale, filter)
		}
	}
	priority := uint16(1)
	for _, r := range want {
		for taken[priority] {
			priority++
		}
		taken[priority] = true
		if err := k.routes.FilterAdd(r.filter(tap, priority)); err != nil {
			return lacks("the u32 filter or its mirred action", "cls_u32 act_mirred", err)
		}
	}
	for _, filter := range stale {
		// Without a handle, all of that priority goes, u32's hash table too.
		filter.Attrs().Handle = 0
		if err := k.routes.FilterDel(filter); err != nil && !errors.Is(err, unix.ENOENT) {
			return fmt.Errorf("remove a filter of %s: %w", tap.name, err)
		}
	}
	return nil
}

func (r redirect) filter(tap device, priority uint16) *netlink.U32 {
	action := netlink.NewMirredAction(r.port)
	action.MirredAction = netlink.TCA_INGRESS_REDIR
	return &netlink.U32{
		FilterAttrs: netlink.FilterAttrs{
			LinkIndex: tap.index, Parent: netlink.HANDLE_MIN_EGRESS, Priority: priority, Protocol: unix.ETH_P_ALL,
		},
		// The library sends as many keys as the slice has room for.
		Sel:     &netlink.TcU32Sel{Flags: netlink.TC_U32_TERMINAL, Keys: slices.Clip(r.keys)},
		Actions: []netlink.Action{action},
	}
}
