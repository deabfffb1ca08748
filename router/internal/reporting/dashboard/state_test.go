package dashboard

import (
	"testing"

	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

func TestPageListsTheBusiestFlowsOfEachDevice(t *testing.T) {
	router := attachedRouter()
	router.clients = []report.Client{
		{Device: report.Device{ID: "a"}},
		{Device: report.Device{ID: "b"}},
	}
	for range 5000 {
		router.flows = append(router.flows, report.Flow{Device: "a", Traffic: report.Traffic{BytesDown: 5}})
	}
	router.flows = append(router.flows,
		report.Flow{ID: 1, Device: "a", Remote: "192.0.2.1:443", Traffic: report.Traffic{BytesDown: 10}},
		report.Flow{ID: 2, Device: "a", Traffic: report.Traffic{BytesDown: 99}, IdleSeconds: 60},
		report.Flow{ID: 3, Device: "b"})
	for _, privileged := range []bool{false, true} {
		devices := newServer(router, Config{}, nil).state(privileged).Devices
		if a, b := devices[0].Listed, devices[1].Listed; len(a) != maxFlowsPerDevice || a[0].ID != 1 || (a[0].Remote != "") != privileged || len(b) != 1 {
			t.Errorf("privileged: %v; %d and %d flows, led by %+v", privileged, len(a), len(b), a[0])
		}
	}
}
