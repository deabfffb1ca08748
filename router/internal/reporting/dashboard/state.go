package dashboard

import (
	"cmp"
	"slices"

	"github.com/pemi-router/pemi-router/router/internal/reporting/household"
	"github.com/pemi-router/pemi-router/router/internal/reporting/judge"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// The page lists this many: the devices that suffer most, and the active and largest flows.
const maxDevices, maxFlows, maxFlowsPerDevice = 256, 400, 12

// state is what the page shows of this moment. Only the page may rely on it.
type state struct {
	// Run tells this start of the router from others, whose flows had the same IDs.
	Run     string        `json:"run"`
	Status  report.Status `json:"status"`
	Devices []device      `json:"devices"`
}

type device struct {
	report.Client
	Title  string `json:"title"`
	Helped bool   `json:"helped"`
	// Listed are some of its flows.
	Listed []flow `json:"listed"`
}

type flow struct {
	report.Flow
	Active bool   `json:"active"`
	Result string `json:"result"`
}

func (s *Server) state(privileged bool) state {
	if !s.source.Alive() { // and so cannot be asked
		return state{Run: s.run, Status: report.Status{Household: report.Household{Headline: report.Headline{Title: "Cannot help", Text: stalled}}}}
	}
	now, clients, flows := state{Run: s.run, Status: s.source.Status()}, s.source.Clients(), s.source.Flows()
	household.Summarise(&now.Status, clients) // so that the headline and the rows are of one moment
	now.Status.Today = report.Span{}
	now.Devices = make([]device, min(len(clients), maxDevices))
	byID := map[string]*device{}
	for i := range now.Devices {
		now.Devices[i] = device{Client: clients[i], Title: judge.Title(clients[i].Judgement), Helped: household.Helped(&clients[i])}
		byID[clients[i].ID] = &now.Devices[i]
	}
	slices.SortFunc(flows, busierFirst)
	for i, listed := 0, 0; i < len(flows) && listed < maxFlows; i++ {
		f := flow{Flow: flows[i], Active: household.Active(&flows[i])}
		if owner := byID[f.Device]; owner != nil && len(owner.Listed) < maxFlowsPerDevice {
			if f.Result, f.Helped = household.Result(&f.Flow); !privileged {
				f.Remote = ""
			}
			owner.Listed, listed = append(owner.Listed, f), listed+1
		}
	}
	return now
}

func busierFirst(a, b report.Flow) int {
	return cmp.Or(cmp.Compare(oneIf(household.Active(&b)), oneIf(household.Active(&a))), cmp.Compare(b.BytesDown+b.BytesUp, a.BytesDown+a.BytesUp))
}
