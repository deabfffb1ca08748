package router

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/router/internal/host/radio"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

const (
	// resultEvery is also the most that an interrupted assessment leaves out.
	resultEvery = 250 * time.Millisecond
	// readerPatience ends the survey of a command that has been frozen.
	readerPatience = 10 * time.Second
)

// serveAssessment streams the result so far, one line of JSON at a time.
func (d *daemon) serveAssessment(w http.ResponseWriter, r *http.Request) {
	length, err := time.ParseDuration(r.FormValue("duration"))
	if err = cmp.Or(err, CheckAssessDuration(length)); err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	lans, served := r.Form["lan"], d.path.LANs()
	for _, name := range lans {
		if !slices.ContainsFunc(served, func(lan report.LAN) bool { return lan.Name == name }) {
			http.Error(w, fmt.Sprintf("the running router does not serve %q: `pemi-router status` names its LANs", name), http.StatusConflict)
			return
		}
	}
	// Another fault may leave some clients served, and is named only if none is seen.
	if fault := new(d.Status()).Fault(lans...); fault != nil && !fault.Stops() {
		http.Error(w, fault.Error(), http.StatusConflict)
		return
	}
	survey, err := d.path.Survey()
	if err != nil {
		http.Error(w, err.Error(), http.StatusConflict)
		return
	}
	defer survey.Close()
	ctx, cancel := context.WithTimeout(r.Context(), length)
	defer cancel()

	stationsBefore, out := d.radio.Stations(), http.NewResponseController(w)
	for {
		last := ctx.Err() != nil
		result, connected, stations := survey.Result(lans), d.roster.Get(), d.radio.Stations()
		for i := range result.Clients {
			client := &result.Clients[i]
			addr, _ := netip.ParseAddr(client.Address)
			client.Name, client.Radio = connected[client.ID].Name, radio.Since(stations[addr], stationsBefore[addr])
		}
		if last {
			result.Ended = endedInTime
		}
		_ = out.SetWriteDeadline(time.Now().Add(readerPatience))
		// A loop that has stopped has no clients to report.
		if d.path.Stopped() || json.NewEncoder(w).Encode(result) != nil || out.Flush() != nil || last {
			return
		}
		select {
		case <-time.After(resultEvery):
		case <-ctx.Done():
		}
	}
}

// watchRadio recalls a client's flows from the kernel when its radio gives up on a frame.
func (d *daemon) watchRadio(ctx context.Context) {
	d.path.SetStationRates(func(addr netip.Addr) float64 {
		if station := d.radio.Stations()[addr]; station != nil && station.RateMbit != nil {
			return *station.RateMbit * 1e6
		}
		return 0
	})
	var before map[netip.Addr]*report.Radio
	every(ctx, radio.ReadEvery*5/4, func() {
		if !d.path.InKernel() {
			before = nil
			return
		}
		now := d.radio.Stations()
		for _, addr := range radio.Failing(now, before) {
			d.path.Recall(addr)
		}
		before = now
	})
}
