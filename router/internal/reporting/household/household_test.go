package household

import (
	"strings"
	"testing"

	"github.com/pemi-router/pemi-router/router/internal/reporting/judge"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// busy is a device that downloads, and is helped if it loses anything.
func busy(name string, mbit, loss float64, change ...func(*report.Client)) report.Client {
	c := report.Client{Name: name, Profile: "auto", Device: report.Device{ID: name, DownMbit: mbit}}
	c.Judgement = report.Judgement{Verdict: report.NoGain, Reason: judge.Clean, Loss: loss, LossLow: loss / 2, LossKnown: true, Seconds: 55}
	if loss > 0 {
		c.Verdict, c.Reason = report.Gain, judge.Helping
	}
	for _, apply := range change {
		apply(&c)
	}
	return c
}

func TestHeadlineSpeaksForTheHouseholdAndOnlyOfNow(t *testing.T) {
	type clients = []report.Client
	paused := func(c *report.Client) { c.Paused, c.PausedSeconds = true, 90 }
	observed := func(c *report.Client) { c.Profile = "observe" }
	unknown := func(c *report.Client) { c.LossKnown, c.Verdict = false, report.Unknown }
	shrugs := func(c *report.Client) { c.Verdict, c.Reason = report.NoGain, "ignores-loss" }
	for want, devices := range map[string]clients{
		"Helping: phone lost 7.8% of its packets on the Wi-Fi in the last 55 s, the most of 2": {busy("tv", 90, 0), busy("laptop", 50, 0.01), busy("phone", 1, 0.078)},
		"Measuring: phone lost 1%":                       {busy("phone", 5, 0.01, func(c *report.Client) { c.Withheld = true })},
		"Cannot tell yet: packets for phone go missing":  {busy("tv", 9, 0), busy("phone", 5, 0.03, func(c *report.Client) { c.LossKnown, c.LossFrom = false, "holes" })},
		"Not watched: phone is in use, but is left out":  {busy("tv", 0, 0), busy("phone", 5, 0, unknown, func(c *report.Client) { c.Excluded = true })},
		"Not watched: phone is downloading over neither": {busy("phone", 5, 0, unknown, func(c *report.Client) { c.UnwatchedMbit = 4.9 })},
		"Not watched: phone is downloading, but not":     {busy("phone", 5, 0, unknown, func(c *report.Client) { c.UnwatchedMbit, c.TCPOff = 5, true })},
		"Idle: no device is conn":                        {busy("phone", 0, 0.05, func(c *report.Client) { c.Link = report.LinkGone })},
		"Little to gain: phone lost 5%":                  {busy("laptop", 50, 0.01), busy("phone", 1, 0.05, shrugs)},
		"Helping: phone lost 2%":                         {busy("phone", 5, 0.02, func(c *report.Client) { c.Verdict, c.Reason, c.FlowsHelped = report.Unknown, judge.TooShort, 1 })},
		"Would help: phone lost 1%":                      {busy("phone", 5, 0.01, observed)},
		"Paused: phone lost 1%":                          {busy("phone", 5, 0.01, paused)},
		"Paused: nothing is resent":                      {busy("phone", 0, 0.01, paused)},
		"All is well: no device's":                       {busy("phone", 0, 0.05), busy("tv", 9, 0)},
		"All is well: the Wi-Fi is good for 1 devi":      {busy("phone", 1, 0, unknown), busy("tv", 9, 0)},
		"Cannot tell yet":                                {busy("phone", 1, 0, unknown)},
		"Idle: no device is downloading":                 {busy("phone", 0, 0.05)},
		"Idle: no device is connected":                   nil,
	} {
		s := report.Status{LANs: []report.LAN{{Attached: true}}}
		Review(devices)
		Summarise(&s, devices)
		got := s.Headline.Title + ": " + s.Headline.Text
		if lossy := strings.Contains(want, "phone lost"); !strings.HasPrefix(got, want) || (s.Worst == "phone") != lossy || lossy && devices[0].ID != "phone" {
			t.Errorf("got %q with %q worst, want %q", got, s.Worst, want)
		}
		s.LANs[0].Attached = false
		if Summarise(&s, devices); s.Headline.Title != "Cannot help" {
			t.Errorf("with the LAN down: %v", s.Headline)
		}
	}
}

func TestEndedFlowKeepsItsTrueResult(t *testing.T) {
	for _, c := range []struct {
		flow report.Flow
		want string
	}{
		{report.Flow{Helped: true, Traffic: report.Traffic{Repaired: 1}}, "had no repairs to show"},
		{report.Flow{Reason: judge.Clean, Explanation: "nothing to repair", Traffic: report.Traffic{Repaired: 10}}, "was helped"},
		{report.Flow{Reason: judge.Clean, TCP: &report.TCP{Repaired: 1}}, "was helped"},
		{report.Flow{Reason: "upload", Explanation: "an upload"}, "was not helped: an upload"},
	} {
		idle, closed := c.flow, c.flow
		idle.IdleSeconds, closed.Closed = 90, true
		for _, f := range []report.Flow{idle, closed} {
			if got, helped := Result(&f); got != c.want || helped != (got == "was helped") {
				t.Errorf("%+v: %q", f, got)
			}
		}
	}
}

func TestDeviceIsFoundAsPeopleWriteIt(t *testing.T) {
	clients := []report.Client{
		{Name: "10.0.0.2", Device: report.Device{ID: "impostor"}},
		{Name: "Anna's phone", Device: report.Device{ID: "before", Addresses: []string{"10.0.0.2"}, Link: report.LinkGone}},
		{Name: "Anna's phone", Device: report.Device{ID: "02:ab:00:00:00:01", Addresses: []string{"10.0.0.2", "fd00::a"}}},
		{Name: "tv", Device: report.Device{ID: "one"}}, {Name: "TV", Device: report.Device{ID: "two"}},
	}
	for _, typed := range []string{"anna's PHONE", "02-AB-00-00-00-01", "10.0.0.2", "FD00:0::A"} {
		if c, err := Find(clients, typed); c.ID != "02:ab:00:00:00:01" {
			t.Errorf("%s: %v, %v", typed, c.ID, err)
		}
	}
	if all, _ := FindAll(clients, "Anna's phone"); len(all) != 2 {
		t.Errorf("a phone that has changed its MAC address is %+v", all)
	}
	for typed, want := range map[string]string{"tv": "one, two", "": "no device", "\x1b[2J": `\x1b[2J`} {
		if _, err := Find(clients, typed); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v", typed, err)
		}
	}
}
