package dashboard

import (
	"fmt"
	"testing"

	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

func TestPageListsTheBusiestFlowsOfEachDeviceInBothFamilies(t *testing.T) {
	router := attachedRouter()
	router.clients = []report.Client{
		{Device: report.Device{ID: "a", Addresses: []string{"10.0.0.2", "fd00::2"}}},
		{Device: report.Device{ID: "b", Addresses: []string{"10.0.0.3"}}},
	}
	for i := range 5000 {
		router.flows = append(router.flows, report.Flow{Client: fmt.Sprint("10.0.0.2:", i), Traffic: report.Traffic{BytesDown: 5}})
	}
	router.flows = append(router.flows,
		report.Flow{ID: 1, Client: "[fd00::2]:1", Remote: "192.0.2.1:443", Traffic: report.Traffic{BytesDown: 10}},
		report.Flow{ID: 2, Client: "10.0.0.2:1", Traffic: report.Traffic{BytesDown: 99}, IdleSeconds: 60},
		report.Flow{ID: 3, Client: "10.0.0.3:1"})
	for _, privileged := range []bool{false, true} {
		devices := newServer(router, Config{}, nil).state(privileged).Devices
		if a, b := devices[0].Listed, devices[1].Listed; len(a) != maxFlowsPerDevice || a[0].ID != 1 || (a[0].Remote != "") != privileged || len(b) != 1 {
			t.Errorf("privileged: %v; %d and %d flows, led by %+v", privileged, len(a), len(b), a[0])
		}
	}
}
