package steer

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	filterName = "pemi-router"
	// A priority holds one kind of filter, so taking a popular one would break the host's
	// scripts. This one is before most, and is given up for an earlier one where need be.
	usualPriority = 9
)

var parents = [...]uint32{ingress: netlink.HANDLE_MIN_INGRESS, egress: netlink.HANDLE_MIN_EGRESS}

// filter is a program on a clsact qdisc. It outlives a killed process, but without the TUN it diverts nothing.
type filter struct {
	routes *netlink.Handle
	at     hookPoint
}

func (f *filter) ensure(program *ebpf.Program) error {
	info, err := program.Info()
	if err != nil {
		return err
	}
	id, _ := info.ID()
	ours, others, err := listFilters(f.routes, f.at)
	if err != nil {
		return err
	}
	priority := priorityBeside(others)
	if len(ours) == 1 && ours[0].Id == int(id) && ours[0].Priority == priority {
		return nil
	}
	qdisc := netlink.QdiscAttrs{LinkIndex: f.at.device.index, Handle: netlink.MakeHandle(0xffff, 0), Parent: netlink.HANDLE_CLSACT}
	if err := f.routes.QdiscAdd(&netlink.Clsact{QdiscAttrs: qdisc}); err != nil && !errors.Is(err, unix.EEXIST) {
		return lacks("the clsact qdisc", "sch_ingress", err)
	}
	err = f.routes.FilterReplace(&netlink.BpfFilter{
		FilterAttrs: netlink.FilterAttrs{
			LinkIndex: f.at.device.index, Parent: parents[f.at.side], Priority: priority, Handle: 1, Protocol: unix.ETH_P_ALL,
		},
		Fd: program.FD(), Name: filterName, DirectAction: true,
	})
	if err != nil {
		return lacks("the bpf filter", "cls_bpf", err)
	}
	return deleteFilters(f.routes, slices.DeleteFunc(ours, func(old *netlink.BpfFilter) bool { return old.Priority == priority }))
}

// detach leaves the qdisc, since the kernel drops a device's packets while it removes one.
func (f *filter) detach() error {
	ours, _, err := listFilters(f.routes, f.at)
	return errors.Join(err, deleteFilters(f.routes, ours))
}

// priorityBeside returns a free priority, before those of the others if there is one.
func priorityBeside(others []uint16) uint16 {
	priority := uint16(usualPriority)
	if first := slices.Min(append(others, usualPriority+1)); first > 1 {
		priority = first - 1
	}
	for slices.Contains(others, priority) {
		priority++
	}
	return priority
}

// listFilters returns our filters at a hook point, and the priorities of the others.
func listFilters(routes *netlink.Handle, at hookPoint) (ours []*netlink.BpfFilter, others []uint16, err error) {
	all, err := routes.FilterList(at.device.link(), parents[at.side])
	for _, found := range all {
		if own, ok := found.(*netlink.BpfFilter); ok && own.Name == filterName {
			ours = append(ours, own)
		} else {
			others = append(others, found.Attrs().Priority)
		}
	}
	return ours, others, unlessGone(err)
}

func deleteFilters(routes *netlink.Handle, filters []*netlink.BpfFilter) (err error) {
	for _, f := range filters {
		err = errors.Join(err, unlessGone(routes.FilterDel(&netlink.GenericFilter{FilterAttrs: f.FilterAttrs, FilterType: f.Type()})))
	}
	return err
}

// removeLeftovers must be called only while no router runs.
func removeLeftovers(routes *netlink.Handle, h *host) error {
	for _, l := range h.links {
		for _, s := range []side{ingress, egress} {
			if err := (&filter{routes, hookPoint{l.device, s}}).detach(); err != nil {
				return fmt.Errorf("remove a killed router's filter from %s: %w", l.name, err)
			}
		}
	}
	return nil
}

func unlessGone(err error) error {
	if errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ENODEV) {
		return nil
	}
	return err
}
