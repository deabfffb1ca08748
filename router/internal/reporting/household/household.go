// Package household puts the router's findings as an owner asks for them: which
// device's link is bad now, and is it being helped? The commands, the page and the
// metrics all show what it says.
package household

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/router/internal/reporting/judge"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
	"github.com/pemi-router/pemi-router/router/internal/reporting/text"
)

// Quiet is how long after its last download a device, or after its last packet a
// flow, is idle. It is also the span of a device's speed.
const Quiet = 10 * time.Second

// Review says how each client fares now, and puts the one that suffers most first.
func Review(clients []report.Client) {
	for i := range clients {
		c := &clients[i]
		if !repairs(c) {
			c.Judgement = judge.Unrepaired(c.Judgement)
		}
		c.Link = link(c)
	}
	order := []string{report.LinkLossy, report.LinkGood, report.LinkUnknown, report.LinkIdle}
	lossIfLossy := func(c report.Client) float64 {
		if c.Link == report.LinkLossy {
			return c.Loss
		}
		return 0
	}
	slices.SortStableFunc(clients, func(a, b report.Client) int {
		return cmp.Or(slices.Index(order, a.Link)-slices.Index(order, b.Link), cmp.Compare(lossIfLossy(b), lossIfLossy(a)))
	})
}

func link(c *report.Client) string {
	// Less is the chatter of a device that nobody uses.
	const busyMbit = 0.02
	switch {
	case c.DownMbit+c.UpMbit < busyMbit:
		return report.LinkIdle
	case c.Excluded || !c.LossKnown:
		return report.LinkUnknown
	case judge.Suffers(c.Judgement):
		return report.LinkLossy
	}
	return report.LinkGood
}

// Summarise speaks for the clients that [Review] has seen.
func Summarise(s *report.Status, clients []report.Client) {
	var weighed []judge.Weighed
	links := map[string]int{}
	for _, c := range clients {
		links[c.Link]++
		weighed = append(weighed, judge.Weighed{Judgement: c.Judgement, Bytes: c.DownMbit})
	}
	s.Clients, s.Overall, s.Worst = len(clients), judge.Overall(weighed), ""
	if fault := s.Fault(); fault != nil {
		s.Headline = report.Headline{Title: "Cannot help", Text: fault.Message}
		return
	}
	if links[report.LinkLossy] > 0 {
		s.Worst, s.Headline = clients[0].ID, aboutWorst(&clients[0], links[report.LinkLossy]-1)
		return
	}
	switch good, unknown := links[report.LinkGood], links[report.LinkUnknown]; {
	case len(clients) > 0 && !slices.ContainsFunc(clients, func(c report.Client) bool { return !c.Paused }):
		s.Headline = report.Headline{Title: "Paused", Text: "nothing is resent until `pemi-router resume`" + pauseLeft(&clients[0])}
	case good > 0:
		s.Headline = report.Headline{Title: "All is well", Text: "no device's Wi-Fi is losing enough to need repair"}
		if unknown > 0 {
			s.Headline.Text = fmt.Sprintf("the Wi-Fi is good for %s, and not yet known for %d more", text.Count(good, "device"), unknown)
		}
	case unknown > 0:
		s.Headline = report.Headline{Title: "Cannot tell yet", Text: "too little has been downloaded to judge the Wi-Fi; " + judge.HowToGetTraffic}
	case len(clients) > 0:
		s.Headline = report.Headline{Title: "Idle", Text: "no device is downloading now"}
	default:
		s.Headline = report.Headline{Title: "Idle", Text: "no device is connected"}
	}
}

func pauseLeft(c *report.Client) string {
	if c.PausedSeconds == 0 {
		return ""
	}
	return ", or for " + text.Seconds(c.PausedSeconds)
}

func aboutWorst(c *report.Client, others int) report.Headline {
	h := report.Headline{
		Title: judge.Title(c.Judgement),
		Text:  fmt.Sprintf("%s lost %s of its packets on the Wi-Fi in the last %s", c.Label(), text.Percent(c.Loss), text.Seconds(c.Seconds)),
	}
	if others > 0 {
		h.Text += fmt.Sprintf(", the most of %d lossy devices", others+1)
	}
	switch {
	case c.Paused:
		h.Title, h.Text = "Paused", h.Text+", and nothing is resent until `pemi-router resume`"+pauseLeft(c)
	case c.Profile == string(engine.Observe):
		h.Text += ", and its profile, observe, resends nothing"
	case c.Verdict == report.NoGain:
		h.Text += ", but resending does not speed it up"
	case Helped(c):
		h.Title, h.Text = "Helping", h.Text+", and the router is resending them"
	case c.Verdict == report.Gain:
		h.Text += ", and the router has not resent any yet"
	default:
		h.Title = "Lossy Wi-Fi"
	}
	return h
}

// Helped reports a lossy device whose packets are being resent, even if it is too early
// to say what that gains.
func Helped(c *report.Client) bool {
	return c.Link == report.LinkLossy && repairs(c) && c.Verdict != report.NoGain && (c.Reason == judge.Helping || c.FlowsHelped > 0)
}

func repairs(c *report.Client) bool {
	return !c.Paused && !c.Excluded && c.Profile != string(engine.Observe)
}

// Result says in a few words what the router does for a flow or, once that is idle, did.
func Result(f *report.Flow) (words string, helped bool) {
	switch {
	case Active(f) && f.InKernel:
		return f.Explanation + " (left to the kernel)", false
	case Active(f):
		return f.Explanation, f.Helped
	case f.TCP != nil && f.TCP.Repaired > 0 || judge.Proves(f.Repaired):
		return "was helped", true
	case f.Helped || f.Reason == string(engine.NoLoss) || f.Reason == "copying":
		return "had no repairs to show", false
	}
	return "was not helped: " + f.Explanation, false
}

// Active reports a flow that may still carry packets.
func Active(f *report.Flow) bool { return f.InKernel || f.IdleSeconds < Quiet.Seconds() }
