package radio

import (
	"errors"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// Stations lists the stations that have joined any interface in AP mode.
func Stations() ([]report.Radio, error) {
	interfaces, err := Interfaces()
	var all []report.Radio
	for _, i := range interfaces {
		if i.AP {
			stations, stationsErr := i.Stations()
			all, err = append(all, stations...), errors.Join(err, stationsErr)
		}
	}
	return all, err
}

// Stations lists those that have joined the interface.
func (i Interface) Stations() (stations []report.Radio, err error) {
	replies, err := ask(unix.NL80211_CMD_GET_STATION, netlink.Dump, number(unix.NL80211_ATTR_IFINDEX, i.index))
	driver, _ := os.Readlink("/sys/class/net/" + i.Name + "/device/driver")
	for _, reply := range replies {
		stations = append(stations, parseStation(reply.Data, filepath.Base(driver)))
	}
	return stations, err
}

func parseStation(data []byte, driver string) (s report.Radio) {
	each(data, func(a *netlink.AttributeDecoder) {
		switch a.Type() {
		case unix.NL80211_ATTR_MAC:
			s.Station = net.HardwareAddr(a.Bytes()).String()
		case unix.NL80211_ATTR_STA_INFO:
			each(a.Bytes(), func(a *netlink.AttributeDecoder) { parseCounter(a, &s) })
		}
	})
	if s.Retries != nil && s.Failures != nil { // brcmfmac counts failures alone
		correctCounters(&s, driver)
	}
	return s
}

// foldRetries names the drivers that add each frame's retries to its failures
// (mt7915_mac_tx_free and mt7996_mac_tx_free in Linux).
var foldRetries = []string{"mt7915e", "mt7986-wmac", "mt798x-wmac", "mt7996e"}

func correctCounters(s *report.Radio, driver string) {
	if *s.Retries == 0 && *s.Failures == 0 {
		// mac80211 reports both, even for a driver that tells it nothing.
		s.Retries, s.Failures = nil, nil
		return
	}
	// With hardware offload, or on an old kernel, these too count frames, and so have fewer failures than retries.
	if frames := int32(*s.Failures - *s.Retries); slices.Contains(foldRetries, driver) && frames >= 0 {
		*s.Failures = uint64(frames)
	}
	// MediaTek's drivers have counted minus one retry for a frame that was never tried.
	if strings.HasPrefix(driver, "mt79") && int32(*s.Retries) < 0 {
		s.Retries = nil
	}
}

func parseCounter(a *netlink.AttributeDecoder, s *report.Radio) {
	count := func() *uint64 {
		if n := a.Uint32(); a.Err() == nil {
			return new(uint64(n))
		}
		return nil
	}
	switch a.Type() {
	case unix.NL80211_STA_INFO_SIGNAL:
		if dBm := a.Int8(); dBm != 0 {
			s.SignalDBm = new(int(dBm))
		}
	case unix.NL80211_STA_INFO_TX_BITRATE:
		each(a.Bytes(), func(a *netlink.AttributeDecoder) {
			if a.Type() != unix.NL80211_RATE_INFO_BITRATE32 {
				return
			}
			if tenths := a.Uint32(); tenths > 0 {
				s.RateMbit = new(float64(tenths) / 10)
			}
		})
	case unix.NL80211_STA_INFO_TX_PACKETS:
		s.Packets = count()
	case unix.NL80211_STA_INFO_TX_RETRIES:
		s.Retries = count()
	case unix.NL80211_STA_INFO_TX_FAILED:
		s.Failures = count()
	}
}
