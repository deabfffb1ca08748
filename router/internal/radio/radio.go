// Package radio asks the kernel about Wi-Fi hardware, through nl80211. It changes
// nothing and needs no privileges.
package radio

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/mdlayher/genetlink"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// Interface is a Wi-Fi interface.
type Interface struct {
	Name string
	// Phy numbers the radio, which several interfaces may share.
	Phy uint32
	// AP says that it is in AP mode.
	AP bool
	// Joined says that it is a client of some network, on FrequencyMHz.
	Joined       bool
	FrequencyMHz int
}

// Interfaces lists the Wi-Fi interfaces by name.
func Interfaces() ([]Interface, error) {
	replies, err := dump(unix.NL80211_CMD_GET_INTERFACE, nil)
	var found []Interface
	for _, reply := range replies {
		var i Interface
		var mode uint32
		each(reply.Data, func(a *netlink.AttributeDecoder) {
			switch a.Type() {
			case unix.NL80211_ATTR_IFNAME:
				i.Name = a.String()
			case unix.NL80211_ATTR_WIPHY:
				i.Phy = a.Uint32()
			case unix.NL80211_ATTR_IFTYPE:
				mode = a.Uint32()
			case unix.NL80211_ATTR_WIPHY_FREQ:
				i.FrequencyMHz = int(a.Uint32())
			case unix.NL80211_ATTR_SSID:
				i.Joined = true
			}
		})
		i.AP = mode == unix.NL80211_IFTYPE_AP
		i.Joined = i.Joined && mode == unix.NL80211_IFTYPE_STATION
		if i.Name != "" { // a P2P device has no interface
			found = append(found, i)
		}
	}
	slices.SortFunc(found, func(a, b Interface) int { return strings.Compare(a.Name, b.Name) })
	return found, err
}

// dump returns the kernel's answers, or none if it has no Wi-Fi support loaded.
func dump(command uint8, attributes []byte) ([]genetlink.Message, error) {
	conn, err := genetlink.Dial(nil)
	if err != nil {
		return nil, fmt.Errorf("asking about Wi-Fi: %w", err)
	}
	defer conn.Close()
	family, err := conn.GetFamily(unix.NL80211_GENL_NAME)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var replies []genetlink.Message
	if err == nil {
		request := genetlink.Message{Header: genetlink.Header{Command: command, Version: family.Version}, Data: attributes}
		replies, err = conn.Execute(request, family.ID, netlink.Request|netlink.Dump)
	}
	if err != nil {
		return nil, fmt.Errorf("asking about Wi-Fi: %w", err)
	}
	return replies, nil
}

// each visits the attributes in data, as far as they are well formed.
func each(data []byte, visit func(*netlink.AttributeDecoder)) {
	attributes, err := netlink.NewAttributeDecoder(data)
	for err == nil && attributes.Next() {
		visit(attributes)
	}
}
