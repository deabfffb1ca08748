package radio

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// WorldDomain is the country of a host that has none set.
const WorldDomain = "00"

// Abilities says what a radio can do under the rules now in force.
type Abilities struct {
	AP bool
	// SAE says that hostapd can do WPA3 on it, and SAEOffload that its firmware claims to.
	SAE, SAEOffload bool
	Bands           map[BandID]Band
	// Channels has each usable frequency, in MHz.
	Channels map[int]Channel
}

// BandID names a band.
type BandID uint16

// The bands.
const (
	Band2GHz BandID = unix.NL80211_BAND_2GHZ
	Band5GHz BandID = unix.NL80211_BAND_5GHZ
	Band6GHz BandID = unix.NL80211_BAND_6GHZ
)

// FrequencyMHz returns the centre of a channel.
func (b BandID) FrequencyMHz(channel int) int {
	return map[BandID]int{Band2GHz: 2407, Band5GHz: 5000, Band6GHz: 5950}[b] + 5*channel
}

// Band holds the capability bits of 802.11n, 802.11ac and 6 GHz.
type Band struct {
	HT     uint16
	VHT    uint32
	HE6GHz uint16
	// HE says that the radio can be an 802.11ax access point, and HEWidths holds its channel width set.
	HE       bool
	HEWidths uint8
}

// Widest is the widest channel, in MHz.
func (b Band) Widest() int {
	switch {
	case b.VHT&(3<<2) != 0, b.VHT == 0 && b.HEWidths&(1<<3) != 0:
		return 160
	case b.VHT != 0, b.HEWidths&(1<<2) != 0:
		return 80
	case b.HT&(1<<1) != 0:
		return 40
	}
	return 20
}

// Channel is one of 20 MHz.
type Channel struct {
	// MayStart says that the radio may be the first to send on it, as an access point must.
	MayStart bool
	// Widest is the widest channel that it may be a part of, in MHz.
	Widest int
	// Radar says that the radio must listen for radar on it.
	Radar bool
}

// Abilities asks about the interface's radio.
func (i Interface) Abilities() (Abilities, error) {
	replies, err := ask(unix.NL80211_CMD_GET_WIPHY, netlink.Dump,
		number(unix.NL80211_ATTR_WIPHY, i.Phy), netlink.Attribute{Type: unix.NL80211_ATTR_SPLIT_WIPHY_DUMP})
	var data []byte
	for _, reply := range replies {
		data = append(data, reply.Data...)
	}
	return parseAbilities(data), err
}

func parseAbilities(data []byte) Abilities {
	const bipCMAC = 0x000fac06 // the cipher of protected management frames, which WPA3 needs
	abilities := Abilities{Bands: map[BandID]Band{}, Channels: map[int]Channel{}}
	var protects, firmwareAuthenticates bool
	var radarWidest int
	each(data, func(a *netlink.AttributeDecoder) {
		switch a.Type() {
		case unix.NL80211_ATTR_SUPPORTED_IFTYPES:
			abilities.AP = listsAP(a.Bytes())
		case unix.NL80211_ATTR_CIPHER_SUITES:
			for suite := range slices.Chunk(a.Bytes(), 4) {
				protects = protects || len(suite) == 4 && binary.NativeEndian.Uint32(suite) == bipCMAC
			}
		case unix.NL80211_ATTR_DEVICE_AP_SME:
			firmwareAuthenticates = true
		case unix.NL80211_ATTR_EXT_FEATURES:
			has := func(bit int) bool { return len(a.Bytes()) > bit/8 && a.Bytes()[bit/8]&(1<<(bit%8)) != 0 }
			if abilities.SAEOffload = has(unix.NL80211_EXT_FEATURE_SAE_OFFLOAD_AP); has(unix.NL80211_EXT_FEATURE_DFS_OFFLOAD) {
				radarWidest = 160
			}
		case unix.NL80211_ATTR_INTERFACE_COMBINATIONS:
			each(a.Bytes(), func(combination *netlink.AttributeDecoder) {
				radarWidest = max(radarWidest, widest(attributes(combination.Bytes())[unix.NL80211_IFACE_COMB_RADAR_DETECT_WIDTHS]))
			})
		case unix.NL80211_ATTR_WIPHY_BANDS:
			each(a.Bytes(), func(band *netlink.AttributeDecoder) {
				each(band.Bytes(), func(part *netlink.AttributeDecoder) { abilities.addBandPart(BandID(band.Type()), part) })
			})
		}
	})
	abilities.SAE = protects && !firmwareAuthenticates
	abilities.LimitRadar(radarWidest)
	return abilities
}

// widest reads a set of nl80211_chan_width, and gives MHz.
func widest(set []byte) (mhz int) {
	for bit, width := range map[int]int{
		unix.NL80211_CHAN_WIDTH_20: 20, unix.NL80211_CHAN_WIDTH_40: 40, unix.NL80211_CHAN_WIDTH_80: 80, unix.NL80211_CHAN_WIDTH_160: 160,
	} {
		if len(set) == 4 && binary.NativeEndian.Uint32(set)&(1<<bit) != 0 {
			mhz = max(mhz, width)
		}
	}
	return mhz
}

// LimitRadar keeps radar channels to the width at which the radio can detect it. Zero bars them.
func (b Abilities) LimitRadar(widest int) {
	for mhz, c := range b.Channels {
		if c.Radar {
			c.MayStart, c.Widest = c.MayStart && widest > 0, min(c.Widest, widest)
			b.Channels[mhz] = c
		}
	}
}

func listsAP(modes []byte) (found bool) {
	each(modes, func(mode *netlink.AttributeDecoder) { found = found || mode.Type() == unix.NL80211_IFTYPE_AP })
	return found
}

func (b Abilities) addBandPart(id BandID, part *netlink.AttributeDecoder) {
	band := b.Bands[id]
	switch part.Type() {
	case unix.NL80211_BAND_ATTR_HT_CAPA:
		band.HT = part.Uint16()
	case unix.NL80211_BAND_ATTR_VHT_CAPA:
		band.VHT = part.Uint32()
	case unix.NL80211_BAND_ATTR_IFTYPE_DATA:
		each(part.Bytes(), func(entry *netlink.AttributeDecoder) {
			has := attributes(entry.Bytes())
			if phy := has[unix.NL80211_BAND_IFTYPE_ATTR_HE_CAP_PHY]; len(phy) > 0 && listsAP(has[unix.NL80211_BAND_IFTYPE_ATTR_IFTYPES]) {
				band.HE, band.HEWidths = true, phy[0]
				if bits := has[unix.NL80211_BAND_IFTYPE_ATTR_HE_6GHZ_CAPA]; len(bits) == 2 {
					band.HE6GHz = binary.LittleEndian.Uint16(bits)
				}
			}
		})
	case unix.NL80211_BAND_ATTR_FREQS:
		each(part.Bytes(), func(channel *netlink.AttributeDecoder) { b.addChannel(attributes(channel.Bytes())) })
	}
	b.Bands[id] = band
}

func (b Abilities) addChannel(attributes map[uint16][]byte) {
	has := func(kind uint16) bool {
		_, ok := attributes[kind]
		return ok
	}
	mhz := attributes[unix.NL80211_FREQUENCY_ATTR_FREQ]
	if len(mhz) != 4 || has(unix.NL80211_FREQUENCY_ATTR_DISABLED) {
		return
	}
	// On a radar channel, listening first lifts the ban.
	radar := has(unix.NL80211_FREQUENCY_ATTR_RADAR)
	channel := Channel{MayStart: !has(unix.NL80211_FREQUENCY_ATTR_NO_IR) || radar, Widest: 160, Radar: radar}
	switch {
	case has(unix.NL80211_FREQUENCY_ATTR_NO_HT40_MINUS) && has(unix.NL80211_FREQUENCY_ATTR_NO_HT40_PLUS):
		channel.Widest = 20
	case has(unix.NL80211_FREQUENCY_ATTR_NO_80MHZ):
		channel.Widest = 40
	case has(unix.NL80211_FREQUENCY_ATTR_NO_160MHZ):
		channel.Widest = 80
	}
	b.Channels[int(binary.NativeEndian.Uint32(mhz))] = channel
}

func attributes(data []byte) map[uint16][]byte {
	byType := map[uint16][]byte{}
	each(data, func(a *netlink.AttributeDecoder) { byType[a.Type()] = a.Bytes() })
	return byType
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
