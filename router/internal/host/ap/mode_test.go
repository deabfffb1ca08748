package ap

import (
	"slices"
	"strings"
	"testing"

	"github.com/pemi-router/pemi-router/router/internal/config"
	"github.com/pemi-router/pemi-router/router/internal/host/radio"
)

// european has channels 36 to 64 and 100 to 140, and the lower part of 6 GHz.
func european(band radio.Band, sae bool) radio.Abilities {
	a := radio.Abilities{AP: true, SAE: sae, Bands: map[radio.BandID]radio.Band{}, Channels: map[int]radio.Channel{}}
	for id, spans := range map[radio.BandID][][2]int{radio.Band2GHz: {{6, 6}}, radio.Band5GHz: {{36, 64}, {100, 140}}, radio.Band6GHz: {{1, 93}}} {
		a.Bands[id] = band
		for _, span := range spans {
			for channel := span[0]; channel <= span[1]; channel += 4 {
				a.Channels[id.FrequencyMHz(channel)] = radio.Channel{MayStart: true, Widest: 160}
			}
		}
	}
	return a
}

func TestTheNetworkHasWhatTheRadioAndTheCountryAllow(t *testing.T) {
	pi := european(radio.Band{HT: 0x1062, VHT: 0x1020}, false)
	laptop := european(radio.Band{HT: 0x09ef, VHT: 0x038071f6, HE: true, HEWidths: 0x0c, HE6GHz: 0x30b8}, true)
	for name, c := range map[string]struct {
		abilities       radio.Abilities
		band            string
		channel         int
		width, security string
		want            []string
		givenUp         string
	}{
		"the manual's example on a Pi": {pi, "5", 36, "80", config.WPAMixed,
			[]string{"wpa_key_mgmt=WPA-PSK", "ht_capab=[SHORT-GI-20][SHORT-GI-40][HT40+]", "vht_capab=[SHORT-GI-80][SU-BEAMFORMEE][MAX-A-MPDU-LEN-EXP0]"}, "no-wpa3"},
		"more than the radio can":  {pi, "5", 36, "160", config.WPA2, []string{"vht_oper_chwidth=1"}, "channel-narrowed"},
		"a block that ends in 144": {laptop, "5", 132, "80", config.WPA2, []string{"vht_oper_chwidth=0", "vht_oper_centr_freq_seg0_idx=134"}, "channel-narrowed"},
		"no neighbour at all":      {laptop, "5", 140, "80", config.WPA2, []string{"vht_oper_centr_freq_seg0_idx=140"}, "channel-narrowed"},
		"802.11ax at 2.4 GHz": {laptop, "2.4", 6, "20", config.WPAMixed,
			[]string{"wpa_key_mgmt=WPA-PSK SAE", "ieee80211ax=1", "ht_capab=[LDPC][SHORT-GI-20][TX-STBC][RX-STBC1][MAX-AMSDU-7935]"}, ""},
		"160 MHz": {laptop, "5", 56, "160", config.WPA2, []string{"he_oper_chwidth=2", "he_oper_centr_freq_seg0_idx=50"}, ""},
		"6 GHz":   {laptop, "6", 37, "80", config.WPA3, []string{"op_class=133", "he_oper_centr_freq_seg0_idx=39", "he_6ghz_max_mpdu=2", "ieee80211w=2"}, ""},
	} {
		cfg := config.AP{Band: c.band, Channel: c.channel, Width: c.width, Security: c.security}
		m, givenUp := chooseMode(cfg, "wlan0", c.abilities)
		lines := strings.Split(hostapdConfig(cfg, m, "key", "wlan0"), "\n")
		if missing := without(c.want, lines...); len(missing) > 0 || slices.Contains(lines, "ieee80211ax=1") != m.band.HE {
			t.Errorf("%s: %q lacks %q", name, lines, missing)
		}
		var codes string
		for _, problem := range givenUp {
			codes += problem.Code
		}
		if codes != c.givenUp {
			t.Errorf("%s: gave up %q, want %q", name, codes, c.givenUp)
		}
	}
}

func TestARadioThatCannotDetectRadarKeepsOffItsChannels(t *testing.T) {
	abilities := european(radio.Band{HT: 0x09ef, VHT: 0x038071f6}, true)
	for channel := 52; channel <= 64; channel += 4 {
		abilities.Channels[radio.Band5GHz.FrequencyMHz(channel)] = radio.Channel{MayStart: true, Widest: 160, Radar: true}
	}
	abilities.LimitRadar(0)
	m, givenUp := chooseMode(config.AP{Band: "5", Channel: 36, Width: "160"}, "wlan0", abilities)
	if m.width != 80 || len(givenUp) != 1 || !strings.Contains(givenUp[0].Message, "cannot detect radar") {
		t.Errorf("chose %d MHz, and gave up %v", m.width, givenUp)
	}
}
