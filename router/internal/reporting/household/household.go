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
	order := []string{report.LinkLossy, report.LinkGood, report.LinkUnknown, report.LinkUnwatched, report.LinkIdle, report.LinkGone}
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
	const mostly = 0.9
	switch {
	case c.Link == report.LinkGone:
		return c.Link
	case c.DownMbit+c.UpMbit < busyMbit:
		return report.LinkIdle
	case c.Excluded, !c.LossKnown && c.UnwatchedMbit > mostly*c.DownMbit:
		return report.LinkUnwatched
	case !c.LossKnown:
		return report.LinkUnknown
	case judge.Suffers(c.Judgement):
		return report.LinkLossy
	}
	return report.LinkGood
}

// Summarise speaks for the clients that [Review] has seen.
func Summarise(s *report.Status, clients []report.Client) {
	if gone := slices.IndexFunc(clients, func(c report.Client) bool { return c.Link == report.LinkGone }); gone >= 0 {
		clients = clients[:gone]
	}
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
	unplaced := slices.IndexFunc(clients, func(c report.Client) bool { return c.Link == report.LinkUnknown && judge.Unplaced(c.Judgement) })
	switch good, unknown := links[report.LinkGood], links[report.LinkUnknown]; {
	case len(clients) > 0 && !slices.ContainsFunc(clients, func(c report.Client) bool { return !c.Paused }):
		s.Headline = report.Headline{Title: "Paused", Text: "nothing is resent until `pemi-router resume`" + pauseLeft(&clients[0])}
	case unplaced >= 0:
		s.Headline = report.Headline{Title: "Cannot tell yet", Text: "packets for " + clients[unplaced].Label() + " go missing, either on the Wi-Fi or before they reach the router"}
	case good > 0:
		s.Headline = report.Headline{Title: "All is well", Text: "no device's Wi-Fi is losing enough to need repair"}
		if more := unknown + links[report.LinkUnwatched]; more > 0 {
			s.Headline.Text = fmt.Sprintf("the Wi-Fi is good for %s, and not known for %d more", text.Count(good, "device"), more)
		}
	case unknown > 0:
		s.Headline = report.Headline{Title: "Cannot tell yet", Text: "too little has been downloaded to judge the Wi-Fi; " + judge.HowToGetTraffic}
	case links[report.LinkUnwatched] > 0:
		s.Headline = report.Headline{Title: "Not watched", Text: whyUnwatched(&clients[0])}
	case len(clients) > 0:
		s.Headline = report.Headline{Title: "Idle", Text: "no device is downloading now"}
	default:
		s.Headline = report.Headline{Title: "Idle", Text: "no device is connected"}
	}
}

func whyUnwatched(c *report.Client) string {
	switch {
	case c.Excluded:
		return c.Label() + " is in use, but is left out under [clients]"
	case c.TCPOff:
		return c.Label() + " is downloading, but not over QUIC, and its settings leave TCP alone"
	}
	return c.Label() + " is downloading over neither TCP nor QUIC, as through a VPN, which the router cannot repair"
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
	case c.Withheld:
		h.Title, h.Text = "Measuring", h.Text+", and `pemi-router compare` has switched repair off for a turn"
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
	return !c.Paused && !c.Withheld && !c.Excluded && c.Profile != string(engine.Observe)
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
func Active(f *report.Flow) bool { return !f.Closed && (f.InKernel || f.IdleSeconds < Quiet.Seconds()) }
