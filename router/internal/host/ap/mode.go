package ap

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/pemi-router/pemi-router/router/internal/config"
	"github.com/pemi-router/pemi-router/router/internal/host/radio"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// mode is what the config asks for, as far as the driver and the country allow.
type mode struct {
	security string
	width    int
	// band is what the radio offers there. With none, hostapd's defaults apply.
	band radio.Band
}

// chooseMode also says what had to be given up.
func chooseMode(cfg config.AP, name string, abilities radio.Abilities) (m mode, givenUp []*report.Warning) {
	wanted, _ := strconv.Atoi(cfg.Width) // the config allows only numbers
	m = mode{security: cfg.Security, width: wanted, band: abilities.Bands[bandOf(cfg)]}
	if !abilities.AP { // the kernel did not say
		return m, nil
	}
	if cfg.Security == config.WPAMixed && !abilities.SAE {
		m.security = config.WPA2
		givenUp = append(givenUp, &report.Warning{
			Code: "no-wpa3", Message: "the driver of " + name + " leaves no room for WPA3, so the network offers WPA2 alone",
			Remedy: `set security = "wpa2" under [ap], or use another adapter`,
		})
	}
	for m.width > 20 && !allows(cfg, abilities, m.width) {
		m.width /= 2
	}
	if m.width < wanted {
		cause := fmt.Sprintf("%s or its country does not allow %d MHz around channel %d", name, wanted, cfg.EffectiveChannel())
		if first, last := block(cfg, 2*m.width); slices.ContainsFunc([]int{first, last}, func(channel int) bool {
			c := abilities.Channels[bandOf(cfg).FrequencyMHz(channel)]
			return c.Radar && !c.MayStart
		}) {
			cause = fmt.Sprintf("%s cannot detect radar, which %d MHz around channel %d needs", name, wanted, cfg.EffectiveChannel())
		}
		givenUp = append(givenUp, &report.Warning{
			Code:    "channel-narrowed",
			Message: fmt.Sprintf("%s, so the network uses %d", cause, m.width),
			Remedy:  fmt.Sprintf(`choose another ap.channel, or set width = "%d"`, m.width),
		})
	}
	return m, givenUp
}

func bandOf(cfg config.AP) radio.BandID {
	return map[string]radio.BandID{config.Band2GHz: radio.Band2GHz, config.Band5GHz: radio.Band5GHz, config.Band6GHz: radio.Band6GHz}[cfg.Band]
}

// block returns the first and the last channel of a wide one. Those are aligned
// blocks of 20 MHz channels, whose numbers are 4 apart.
func block(cfg config.AP, width int) (first, last int) {
	channel, origin, span := cfg.EffectiveChannel(), 36, width/5
	if cfg.Band == config.Band6GHz {
		origin = 1
	} else if channel >= 149 {
		origin = 149
	}
	first = origin + (channel-origin)/span*span
	return first, first + span - 4
}

func allows(cfg config.AP, abilities radio.Abilities, width int) bool {
	band := bandOf(cfg)
	first, last := block(cfg, width)
	for channel := first; channel <= last; channel += 4 {
		if c := abilities.Channels[band.FrequencyMHz(channel)]; !c.MayStart || c.Widest < width {
			return false
		}
	}
	return width <= abilities.Bands[band].Widest()
}

// A capability is a word of hostapd's, for a radio whose bits under the mask have the
// value (IEEE 802.11, the HT and VHT Capabilities elements). It needs so wide a channel.
type capability struct {
	mask, value uint32
	word        string
	width       int
}

var (
	htCapabilities = []capability{
		{1, 1, "LDPC", 0}, {1 << 5, 1 << 5, "SHORT-GI-20", 0}, {1 << 6, 1 << 6, "SHORT-GI-40", 40}, {1 << 7, 1 << 7, "TX-STBC", 0},
		{3 << 8, 1 << 8, "RX-STBC1", 0}, {3 << 8, 2 << 8, "RX-STBC12", 0}, {3 << 8, 3 << 8, "RX-STBC123", 0}, {1 << 11, 1 << 11, "MAX-AMSDU-7935", 0},
	}
	vhtCapabilities = []capability{
		{3, 1, "MAX-MPDU-7991", 0}, {3, 2, "MAX-MPDU-11454", 0}, {3 << 2, 1 << 2, "VHT160", 160}, {3 << 2, 2 << 2, "VHT160-80PLUS80", 160},
		{1 << 4, 1 << 4, "RXLDPC", 0}, {1 << 5, 1 << 5, "SHORT-GI-80", 80}, {1 << 6, 1 << 6, "SHORT-GI-160", 160}, {1 << 7, 1 << 7, "TX-STBC-2BY1", 0},
		{7 << 8, 1 << 8, "RX-STBC-1", 0}, {7 << 8, 2 << 8, "RX-STBC-12", 0}, {7 << 8, 3 << 8, "RX-STBC-123", 0}, {7 << 8, 4 << 8, "RX-STBC-1234", 0},
		{1 << 11, 1 << 11, "SU-BEAMFORMER", 0}, {1 << 12, 1 << 12, "SU-BEAMFORMEE", 0}, {1 << 19, 1 << 19, "MU-BEAMFORMER", 0},
	}
)

func (m mode) words(bits uint32, capabilities []capability) (words string) {
	for _, c := range capabilities {
		if bits&c.mask == c.value && m.width >= c.width {
			words += "[" + c.word + "]"
		}
	}
	return words
}

// lines are hostapd's for the band, the width and the radio's speeds.
func (m mode) lines(cfg config.AP) (lines []string) {
	add := func(format string, args ...any) { lines = append(lines, fmt.Sprintf(format, args...)) }
	first, last := block(cfg, m.width)
	addWidth := func(standard string) {
		add("%s_oper_chwidth=%d", standard, m.width/80)
		add("%s_oper_centr_freq_seg0_idx=%d", standard, (first+last)/2)
	}
	ht := m.words(uint32(m.band.HT), htCapabilities)
	if m.width > 20 {
		ht += [...]string{"[HT40+]", "[HT40-]"}[(cfg.EffectiveChannel()-first)/4%2]
	}
	switch cfg.Band {
	case config.Band2GHz:
		add("hw_mode=g")
	case config.Band5GHz:
		lines = append(lines, "hw_mode=a", "ieee80211h=1", "ieee80211ac=1")
		if addWidth("vht"); m.band.VHT != 0 {
			add("vht_capab=%s[MAX-A-MPDU-LEN-EXP%d]", m.words(m.band.VHT, vhtCapabilities), m.band.VHT>>23&7)
		}
	case config.Band6GHz:
		add("hw_mode=a")
		add("op_class=%d", map[int]int{20: 131, 40: 132, 80: 133, 160: 134}[m.width])
		// hostapd's defaults are the highest, and it refuses a radio that has less.
		add("he_6ghz_max_ampdu_len_exp=%d", m.band.HE6GHz>>3&7)
		add("he_6ghz_max_mpdu=%d", m.band.HE6GHz>>6&3)
		add("he_6ghz_rx_ant_pat=%d", m.band.HE6GHz>>12&1)
		add("he_6ghz_tx_ant_pat=%d", m.band.HE6GHz>>13&1)
		ht = ""
	}
	if ht != "" {
		add("ht_capab=%s", ht)
	}
	if m.band.HE || cfg.Band == config.Band6GHz {
		if add("ieee80211ax=1"); cfg.Band != config.Band2GHz {
			addWidth("he")
		}
	}
	return lines
}
