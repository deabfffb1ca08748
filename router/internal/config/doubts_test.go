package config

import (
	"strings"
	"testing"
)

func TestACountryThatDoesNotExistIsNamed(t *testing.T) {
	for code, want := range map[string]string{"": "", "de": "", "GB": "", "XK": "", "uk": `did you mean "GB"?`, "XY": "ISO 3166", "EU": "ISO 3166", "JJ": "ISO 3166"} {
		problem := mustLoad(t, "[ap]\nssid = 'a'\npassphrase = '12345678'\ncountry = '"+code+"'").AP.UnknownCountry()
		if (problem == nil) != (want == "") || problem != nil && !strings.Contains(problem.Remedy, want) {
			t.Errorf("%q gave %v, want %q", code, problem, want)
		}
	}
}

func TestAPassphraseThatCannotBeTypedIsKeptWithAWarning(t *testing.T) {
	for key, warns := range map[string]bool{
		"correct horse": false, "grüne Pferde": false, "correct\u00a0horse": true, "correct\u200bhorse": true, "correct\u202fhorse": true,
	} {
		ap := mustLoad(t, "[ap]\nssid = 'a'\npassphrase = '"+key+"'").AP
		if got, _ := ap.Key(); got != key || (ap.UntypableKey() != nil) != warns {
			t.Errorf("%q became %q, with the warning %v", key, got, ap.UntypableKey())
		}
	}
}

func TestEveryOtherNameLeadsToAKey(t *testing.T) {
	for other, name := range otherNames {
		if _, err := load(t, "[ap]\n"+other+" = 'a'"); err == nil || !strings.Contains(err.Error(), `"`+name+`"?`) {
			t.Errorf("%s gave %v, want %s", other, err, name)
		}
	}
}
