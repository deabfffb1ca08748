package report

import (
	"cmp"
	"slices"
	"time"
)

// Household is the part of a [Status] that speaks for all devices.
type Household struct {
	// Today runs from local midnight, across restarts, and has no periods.
	Today Span `json:"today"`
	// Totals are those of all devices since the router started.
	Totals Totals `json:"totals"`
	// Worst is the ID of the device whose link loses most now, if one is poor.
	Worst string `json:"worst,omitempty"`
	// Headline says in a sentence how the devices fare now.
	Headline Headline `json:"headline"`
}

// Headline is shown as "Title: text."
type Headline struct {
	Title string `json:"title"`
	Text  string `json:"text"`
}

// The spans of the history, which end now.
const (
	Live  = "live"  // five minutes in steps of 5 s; not stored
	Hour  = "hour"  // by the minute
	Day   = "day"   // by the hour
	Month = "month" // 30 days, by the day
)

// Span is what passed between two moments.
type Span struct {
	From time.Time `json:"from"`
	To   time.Time `json:"to"`
	Totals
	// LossShare is [Totals.Loss], or nil if that is unknown.
	LossShare *float64 `json:"loss"`
	// Periods divide the span.
	Periods []Period `json:"periods,omitempty"`
	// Devices had traffic in the span. The one that lost most comes first.
	Devices []DeviceSpan `json:"devices"`
}

// DeviceSpan is one device's part of a span. Only its periods with traffic are listed.
type DeviceSpan struct {
	Usage
	LossShare *float64 `json:"loss"`
	Periods   []Period `json:"periods,omitempty"`
}

// Period is a minute, hour or day, by the router's local time.
type Period struct {
	Start time.Time `json:"start"`
	Totals
	LossShare *float64 `json:"loss"`
}

// Label is the device's name, or else its ID.
func (u Usage) Label() string { return cmp.Or(u.Name, u.ID) }

// History is the spans that were asked for, and the stored comparisons, the newest first.
type History struct {
	Spans       map[string]Span `json:"spans"`
	Comparisons []Comparison    `json:"comparisons"`
	// Problem says why what was stored is missing, if it is.
	Problem string `json:"problem,omitempty"`
}

// Only returns the part of some devices.
func (h History) Only(ids ...string) History {
	part := History{Spans: map[string]Span{}, Problem: h.Problem}
	part.Comparisons = slices.DeleteFunc(slices.Clone(h.Comparisons), func(c Comparison) bool { return !slices.Contains(ids, c.ID) })
	for name, span := range h.Spans {
		own := Span{From: span.From, To: span.To}
		own.Devices = slices.DeleteFunc(slices.Clone(span.Devices), func(d DeviceSpan) bool { return !slices.Contains(ids, d.ID) })
		for _, device := range own.Devices {
			own.Add(device.Totals)
			for _, p := range device.Periods {
				PeriodAt(&own.Periods, p.Start).Add(p.Totals)
			}
		}
		own.LossShare = FillLosses(own.Totals, own.Periods)
		part.Spans[name] = own
	}
	return part
}

// Compare orders a period by its start.
func (p Period) Compare(t time.Time) int { return p.Start.Compare(t) }

// PeriodAt finds a period among sorted ones, or adds it.
func PeriodAt(periods *[]Period, start time.Time) *Period {
	i, found := slices.BinarySearchFunc(*periods, start, Period.Compare)
	if !found {
		*periods = slices.Insert(*periods, i, Period{Start: start})
	}
	return &(*periods)[i]
}

// FillLosses gives each period its loss, and returns that of their whole.
func FillLosses(whole Totals, periods []Period) *float64 {
	for i := range periods {
		periods[i].LossShare = FillLosses(periods[i].Totals, nil)
	}
	if loss, known := whole.Loss(); known {
		return &loss
	}
	return nil
}

// The outcomes of a comparison.
const (
	Faster       = "faster"
	Slower       = "slower"
	NoDifference = "no-difference" // the speeds cannot be told apart
	TooFewTurns  = "too-few-turns"
)

// Comparison is a device's download speed, measured in turns with and without repair.
type Comparison struct {
	ID      string    `json:"id"`
	Name    string    `json:"name,omitempty"`
	Start   time.Time `json:"start"`
	Seconds float64   `json:"seconds"`
	With    Speeds    `json:"with_repair"`
	Without Speeds    `json:"without_repair"`
	Outcome string    `json:"outcome"`
	// Ratio is With over Without, and lies in its range 19 times in 20. Zero with too few turns.
	Ratio     float64 `json:"ratio"`
	RatioLow  float64 `json:"ratio_low"`
	RatioHigh float64 `json:"ratio_high"`
	// Ended is empty while it runs, and then "done", "download-ended", "paused",
	// "interrupted" or "router-stopped".
	Ended string `json:"ended"`
}

// Speeds are those of the turns of one kind, with their mean.
type Speeds struct {
	Mbit  float64   `json:"mbit"`
	Turns []float64 `json:"turns_mbit"`
}
