package radio

import (
	"encoding/json"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/mdlayher/netlink"
	routes "github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

var phone = net.HardwareAddr{2, 0, 0, 0, 0, 1}

func nest(kind uint16, attributes ...netlink.Attribute) netlink.Attribute {
	data, _ := netlink.MarshalAttributes(attributes)
	return netlink.Attribute{Type: kind, Data: data}
}

func station(counters ...netlink.Attribute) []byte {
	return nest(0, netlink.Attribute{Type: unix.NL80211_ATTR_MAC, Data: phone}, nest(unix.NL80211_ATTR_STA_INFO, counters...)).Data
}

func retries(n uint32) netlink.Attribute  { return number(unix.NL80211_STA_INFO_TX_RETRIES, n) }
func failures(n uint32) netlink.Attribute { return number(unix.NL80211_STA_INFO_TX_FAILED, n) }

func TestWhatADriverDoesNotFillIsUnknown(t *testing.T) {
	signal := netlink.Attribute{Type: unix.NL80211_STA_INFO_SIGNAL, Data: []byte{256 - 61}}
	rate := nest(unix.NL80211_STA_INFO_TX_BITRATE, number(unix.NL80211_RATE_INFO_BITRATE32, 4333))
	for name, c := range map[string]struct {
		message []byte
		want    string
	}{
		"all":                    {station(signal, rate, number(unix.NL80211_STA_INFO_TX_PACKETS, 900), retries(40), failures(0)), "[-61,433.3,900,40,0]"},
		"none":                   {station(), "[null,null,null,null,null]"},
		"brcmfmac":               {station(failures(0)), "[null,null,null,null,0]"},
		"mac80211, told nothing": {station(retries(0), failures(0)), "[null,null,null,null,null]"},
		"ath9k at the edge":      {station(retries(40), failures(43)), "[null,null,null,40,43]"},
		"mt7921e at the edge":    {station(retries(40), failures(43)), "[null,null,null,40,43]"},
		"mt7921u below zero":     {station(retries(1<<32-2), failures(2)), "[null,null,null,null,2]"},
		"mt7996e below zero":     {station(retries(1<<32-2), failures(1)), "[null,null,null,null,3]"},
		"mt7915e offloading":     {station(retries(40), failures(3)), "[null,null,null,40,3]"},
		"mt7915e":                {station(retries(40), failures(43)), "[null,null,null,40,3]"},
		"a counter cut short":    {station(netlink.Attribute{Type: unix.NL80211_STA_INFO_TX_FAILED, Data: []byte{1}}), "[null,null,null,null,null]"},
	} {
		s := parseStation(c.message, strings.Fields(name)[0])
		if got, _ := json.Marshal([]any{s.SignalDBm, s.RateMbit, s.Packets, s.Retries, s.Failures}); string(got) != c.want || s.Station != phone.String() {
			t.Errorf("%s: %s of %s, want %s", name, got, s.Station, c.want)
		}
	}
}

func TestARiseInFailuresNamesEachAddressOfTheStation(t *testing.T) {
	v4, v6 := netip.MustParseAddr("10.0.0.2"), netip.MustParseAddr("fd00::2")
	neighbours := []routes.Neigh{{IP: net.ParseIP(v4.String()), HardwareAddr: phone}, {IP: v6.AsSlice(), HardwareAddr: phone}, {IP: net.ParseIP("10.0.0.3")}}
	reading := func(counters ...netlink.Attribute) map[netip.Addr]*report.Radio {
		return byAddress([]report.Radio{parseStation(station(counters...), "")}, neighbours)
	}
	rose := Failing(reading(failures(6)), reading(failures(5)))
	if slices.SortFunc(rose, netip.Addr.Compare); !slices.Equal(rose, []netip.Addr{v4, v6}) {
		t.Errorf("got %v", rose)
	}
	if got := slices.Concat(Failing(reading(failures(5)), reading(failures(5))), Failing(reading(failures(5)), nil), Failing(reading(), reading())); got != nil {
		t.Errorf("with no rise: %v", got)
	}
}

func TestACounterThatFallsIsUnknownUnlessTheStationHasJoinedAnew(t *testing.T) {
	reading := func(packets, tries uint32) *report.Radio {
		return new(parseStation(station(number(unix.NL80211_STA_INFO_TX_PACKETS, packets), retries(tries), failures(1)), "mt7921e"))
	}
	if span := Since(reading(900, 39), reading(800, 40)); span.Retries != nil || *span.Packets != 100 {
		t.Errorf("got %+v", span)
	}
	if span := Since(reading(70, 9), reading(800, 4)); *span.Retries != 9 || *span.Failures != 1 {
		t.Errorf("after joining anew, got %+v", span)
	}
}

func TestARadarChannelNeedsARadioThatCanListen(t *testing.T) {
	channel := nest(0, number(unix.NL80211_FREQUENCY_ATTR_FREQ, 5260),
		netlink.Attribute{Type: unix.NL80211_FREQUENCY_ATTR_NO_IR}, netlink.Attribute{Type: unix.NL80211_FREQUENCY_ATTR_RADAR})
	detects := func(widths uint32) netlink.Attribute {
		return nest(unix.NL80211_ATTR_INTERFACE_COMBINATIONS, nest(1, number(unix.NL80211_IFACE_COMB_RADAR_DETECT_WIDTHS, widths)))
	}
	for name, c := range map[string]struct {
		claim netlink.Attribute
		want  Channel
	}{
		"deaf":         {detects(0), Channel{Radar: true}},
		"up to 80 MHz": {detects(0b1111), Channel{Radar: true, MayStart: true, Widest: 80}},
		"in firmware":  {netlink.Attribute{Type: unix.NL80211_ATTR_EXT_FEATURES, Data: []byte{0, 0, 0, 2}}, Channel{Radar: true, MayStart: true, Widest: 160}},
	} {
		message := nest(0, nest(unix.NL80211_ATTR_WIPHY_BANDS, nest(1, nest(unix.NL80211_BAND_ATTR_FREQS, channel))), c.claim).Data
		if got := parseAbilities(message).Channels[5260]; got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}

func FuzzStation(f *testing.F) {
	f.Add(station(retries(40), failures(43), nest(unix.NL80211_STA_INFO_TX_BITRATE, number(unix.NL80211_RATE_INFO_BITRATE32, 60))))
	f.Fuzz(func(t *testing.T, message []byte) {
		if _, err := json.Marshal(parseStation(message, "mt7915e")); err != nil {
			t.Error(err)
		}
	})
}

func FuzzAbilities(f *testing.F) {
	channel := nest(0, number(unix.NL80211_FREQUENCY_ATTR_FREQ, 5180), netlink.Attribute{Type: unix.NL80211_FREQUENCY_ATTR_NO_80MHZ})
	f.Add(nest(0, nest(unix.NL80211_ATTR_WIPHY_BANDS, nest(1, nest(unix.NL80211_BAND_ATTR_FREQS, channel), number(unix.NL80211_BAND_ATTR_VHT_CAPA, 4)))).Data)
	f.Fuzz(func(t *testing.T, message []byte) {
		for mhz, channel := range parseAbilities(message).Channels {
			if channel.MayStart && channel.Widest < 20 {
				t.Errorf("%d MHz: %+v", mhz, channel)
			}
		}
	})
}
