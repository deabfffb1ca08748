package ap

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// ourGroup is the link group of the interfaces that our rules name. Like the rules it
// outlives a crash, but it is not saved with them and does not outlive a boot.
const ourGroup = 0x70656d69 // "pemi"

// mark puts the interfaces in our group, unless their owner has put them in another,
// and returns the group of each, and whether any was changed.
func mark(names []string) (groups map[string]uint32, changed bool, err error) {
	groups = map[string]uint32{}
	for _, name := range names {
		groups[name] = ourGroup
		link, err := netlink.LinkByName(name)
		if err != nil {
			continue // it has gone, and is marked if it returns
		}
		if groups[name] = cmp.Or(link.Attrs().Group, ourGroup); link.Attrs().Group == 0 {
			if err := setGroup(link, ourGroup); err != nil {
				return nil, false, err
			}
			changed = true
		}
	}
	return groups, changed, nil
}

func unmarkAll() error {
	links, err := netlink.LinkList()
	for _, link := range slices.DeleteFunc(links, func(l netlink.Link) bool { return l.Attrs().Group != ourGroup }) {
		err = errors.Join(err, setGroup(link, 0))
	}
	return err
}

func setGroup(link netlink.Link, group int) error {
	if err := netlink.LinkSetGroup(link, group); err != nil && !errors.Is(err, unix.ENODEV) {
		return fmt.Errorf("cannot set the group of %s: %w", link.Attrs().Name, err)
	}
	return nil
}
