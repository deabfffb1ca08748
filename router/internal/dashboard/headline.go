package dashboard

import (
	"fmt"
	"slices"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/router/internal/report"
	"github.com/pemi-router/pemi-router/router/internal/text"
)

// headline is the one sentence on top of the page: "Title: text."
type headline struct {
	Title string `json:"title"`
	Text  string `json:"text"`
}

const (
	helping    = "Helping"
	noNeed     = "Nothing to repair"
	cannotHelp = "Cannot help"
)

// A smaller flow, such as a keep-alive, does not speak for the link.
const minTellingBytes = 100_000

// summarise answers "is my link lossy, and is this helping?" from the last
// minute's traffic and the flows, the active and the largest first.
func summarise(fault string, minute report.Traffic, flows []report.Flow) headline {
	if fault != "" {
		return headline{cannotHelp, fault}
	}
	if i := slices.IndexFunc(flows, func(f report.Flow) bool { return !isActive(f) }); i >= 0 {
		flows = flows[:i]
	}
	var busiest report.Flow
	if len(flows) > 0 && flows[0].BytesDown+flows[0].BytesUp >= minTellingBytes {
		busiest = flows[0]
	}
	lossy := report.Lossy(minute.SuspectedLost, minute.PacketsDown)
	loss := fmt.Sprintf("in the last minute the link lost about %.1f%% of its traffic", lossPercent(minute))
	repairs := headline{helping, fmt.Sprintf("%s, and the router resent %s", loss, text.Count(minute.Copies, "packet"))}
	if minute.Repaired > 0 {
		repairs.Text = fmt.Sprintf("%s, and the router repaired about %s", loss, text.Count(minute.Repaired, "packet"))
	}
	if minute.Copies > 0 && slices.ContainsFunc(flows, func(f report.Flow) bool { return f.Helped }) {
		return repairs
	}
	switch engine.Reason(busiest.Reason) {
	case "", engine.Helping, engine.NoLoss, engine.Starting, "fast":
	case engine.Unanswered:
		// A finished flow whose goodbye was lost is unanswered too.
		if minute.PacketsUp == 0 {
			return headline{cannotHelp, busiest.Explanation}
		}
	case engine.Observing:
		if lossy {
			return headline{cannotHelp, loss + ", but " + busiest.Explanation}
		}
	default:
		return headline{cannotHelp, busiest.Explanation}
	}
	switch {
	case lossy && minute.Repaired > 0:
		return repairs
	case lossy:
		return headline{noNeed, "a few packets go missing, but nothing shows that the last hop loses them"}
	case len(flows) == 0 && minute.PacketsDown == 0:
		return headline{noNeed, "no QUIC traffic has passed in the last minute"}
	}
	return headline{noNeed, "the link seems to be losing next to no packets"}
}
