package display

import (
	"strings"
	"testing"

	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

func wantAll(t *testing.T, got string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(got, want) {
			t.Errorf("want %q in:\n%s", want, got)
		}
	}
}

func TestClientsNameStaysText(t *testing.T) {
	var out strings.Builder
	Clients(&out, []report.Client{{Address: "10.0.0.2", Name: "é\x1b[2J\n\t\u202e\u009b\xff"}})
	wantAll(t, out.String(), `é\x1b[2J\n\t\u202e\u009b\xff`)
}

func TestFlowsSayWhyTheyGetNoHelp(t *testing.T) {
	var out strings.Builder
	Flows(&out, []report.Flow{{Explanation: "nothing to repair", LANRTTMs: 2.34, Traffic: report.Traffic{BytesDown: 999_960}}})
	wantAll(t, out.String(), "no: nothing to repair", "2.3 ms", "1.0 MB")
}

func TestClientsOfOneNameAreToldApart(t *testing.T) {
	var out strings.Builder
	Clients(&out, []report.Client{
		{Address: "10.0.0.2", Name: "phone", Judgement: report.Judgement{Verdict: report.Gain}},
		{Address: "10.0.0.3", Name: "phone", Judgement: report.Judgement{Verdict: report.NoGain}},
	})
	wantAll(t, out.String(), "10.0.0.2 phone  Would help", "10.0.0.3 phone  Little to gain")
}

func TestAssessmentGivesALossRateOnlyIfItKnowsOne(t *testing.T) {
	lossy := report.Judgement{Verdict: report.Gain, Loss: 0.011, LossLow: 0.007, LossHigh: 0.03, LossFrom: "pings"}
	var out strings.Builder
	Assessment(&out, report.Assessment{Attached: true, Overall: lossy, Clients: []report.Assessed{
		{Address: "10.0.0.2", Judgement: lossy, BytesDown: 7e6, Pings: 1447, LostPings: 31},
		{Address: "10.0.0.3", Judgement: report.Judgement{Verdict: report.Unknown, LossHigh: 1, LossFrom: "holes"}, BytesDown: 2400},
	}})
	wantAll(t, out.String(), "1.1% (0.7% to 3%), from 31 of 1447 pings", "2.4 kB", "run `sudo pemi-router up`")
	if n := strings.Count(out.String(), "  Loss  "); n != 1 {
		t.Errorf("%d loss rates, want 1, in:\n%s", n, &out)
	}
}

func TestStatusLeadsWithTodayAndNamesProblems(t *testing.T) {
	phone := report.Totals{TCP: report.Volume{Down: 3e9}, Observed: 1000, Lost: 50, Repairs: 48, Copies: 60, CopiedBytes: 84e3, AirMicros: 2500}
	today := report.Span{Totals: phone, Devices: []report.DeviceSpan{{Usage: report.Usage{Name: "phone", Totals: phone}}, {}}}
	today.Observed = 10_000
	var out strings.Builder
	Status(&out, report.Status{
		Household: report.Household{Today: today}, UptimeSeconds: 3725,
		Counters: report.Counters{Events: map[report.Cause]uint64{report.FlowLimit: 4}},
		Warnings: []report.Warning{{Message: "it broke", Remedy: "mend it"}},
	})
	wantAll(t, "^"+out.String(), "^Today    3.0 GB down", "0.5% (phone most: 5%)", "48 packets, for 84.0 kB of copies; their time on air: ≥ 2 ms",
		"up 1 h 2 min", "4 flow_limit", "Problem: it broke\nRemedy:  mend it")
}

func TestWhatIsNotKnownIsNotZero(t *testing.T) {
	var out strings.Builder
	totals := report.Totals{Other: report.Volume{Down: 1e6}, Observed: 3, Copies: 1}
	Clients(&out, []report.Client{{Device: report.Device{Link: report.LinkUnknown, Totals: totals}}})
	if row := strings.Split(out.String(), "\n")[1]; strings.Count(row, "unknown") != 3 {
		t.Errorf("want the link, the loss and the air unknown in %q", row)
	}
}

func TestComparisonGivesBothSpeedsAndTheirSpread(t *testing.T) {
	c := report.Comparison{
		With: report.Speeds{Mbit: 38, Turns: []float64{37, 39}}, Without: report.Speeds{Mbit: 5, Turns: []float64{6, 4}},
		Outcome: report.Faster, Ratio: 7.6, RatioLow: 5, RatioHigh: 11,
	}
	var out strings.Builder
	Comparison(&out, c)
	c.Outcome = report.NoDifference
	Comparison(&out, c)
	wantAll(t, out.String(), "38.0 Mbit/s  2 turns, from 37.0 to 39.0", "from 4.0 to 6.0", "7.6 times as fast (5.0 to 11.0)", "cannot be told apart")
}
