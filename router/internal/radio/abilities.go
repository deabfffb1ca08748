package radio

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// WorldDomain is the country of a host that has none set.
const WorldDomain = "00"

// Abilities says what a radio can do under the rules now in force.
type Abilities struct {
	AP bool
	// Channels maps each usable frequency, in MHz, to whether the radio may be
	// the first to send on it, as an access point must.
	Channels map[int]bool
}

// FrequencyMHz returns the centre of a 2.4 or 5 GHz channel.
func FrequencyMHz(channel int) int {
	if channel <= 13 {
		return 2407 + 5*channel
	}
	return 5000 + 5*channel
}

// Abilities asks about the interface's radio.
func (i Interface) Abilities() (Abilities, error) {
	replies, err := ask(unix.NL80211_CMD_GET_WIPHY, netlink.Dump,
		number(unix.NL80211_ATTR_WIPHY, i.Phy), netlink.Attribute{Type: unix.NL80211_ATTR_SPLIT_WIPHY_DUMP})
	abilities := Abilities{Channels: map[int]bool{}}
	for _, reply := range replies {
		each(reply.Data, func(a *netlink.AttributeDecoder) {
			switch a.Type() {
			case unix.NL80211_ATTR_SUPPORTED_IFTYPES:
				each(a.Bytes(), func(mode *netlink.AttributeDecoder) {
					abilities.AP = abilities.AP || mode.Type() == unix.NL80211_IFTYPE_AP
				})
			case unix.NL80211_ATTR_WIPHY_BANDS:
				each(a.Bytes(), func(band *netlink.AttributeDecoder) { each(band.Bytes(), abilities.addBandPart) })
			}
		})
	}
	return abilities, err
}

func (b Abilities) addBandPart(part *netlink.AttributeDecoder) {
	if part.Type() != unix.NL80211_BAND_ATTR_FREQS {
		return
	}
	each(part.Bytes(), func(channel *netlink.AttributeDecoder) {
		mhz, has := 0, map[uint16]bool{}
		each(channel.Bytes(), func(a *netlink.AttributeDecoder) {
			if has[a.Type()] = true; a.Type() == unix.NL80211_FREQUENCY_ATTR_FREQ {
				mhz = int(a.Uint32())
			}
		})
		if !has[unix.NL80211_FREQUENCY_ATTR_DISABLED] {
			// On a radar channel, listening first lifts the ban.
			b.Channels[mhz] = !has[unix.NL80211_FREQUENCY_ATTR_NO_IR] || has[unix.NL80211_FREQUENCY_ATTR_RADAR]
		}
	})
}

// Blocked reports whether software, or a switch, has turned the radio off.
func (i Interface) Blocked() (soft, hard bool) {
	isSet := func(name string) bool {
		paths, _ := filepath.Glob(fmt.Sprintf("/sys/class/net/%s/phy80211/rfkill*/%s", i.Name, name))
		if len(paths) == 0 {
			return false
		}
		state, _ := os.ReadFile(paths[0])
		return strings.TrimSpace(string(state)) == "1"
	}
	return isSet("soft"), isSet("hard")
}

// Country returns the code of the country whose rules the kernel follows.
func Country() string {
	country := WorldDomain
	replies, _ := ask(unix.NL80211_CMD_GET_REG, 0)
	for _, reply := range replies {
		each(reply.Data, func(a *netlink.AttributeDecoder) {
			if a.Type() == unix.NL80211_ATTR_REG_ALPHA2 {
				country = a.String()
			}
		})
	}
	return country
}

// SetCountry has the kernel follow a country's rules.
func SetCountry(code string) error {
	_, err := ask(unix.NL80211_CMD_REQ_SET_REG, netlink.Acknowledge,
		netlink.Attribute{Type: unix.NL80211_ATTR_REG_ALPHA2, Data: []byte(code + "\x00")})
	return err
}
