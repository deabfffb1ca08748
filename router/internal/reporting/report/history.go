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
}

// Only returns one device's part.
func (h History) Only(id string) History {
	part := History{Spans: map[string]Span{}}
	part.Comparisons = slices.DeleteFunc(slices.Clone(h.Comparisons), func(c Comparison) bool { return c.ID != id })
	for name, span := range h.Spans {
		own := Span{From: span.From, To: span.To, Devices: []DeviceSpan{}}
		if i := slices.IndexFunc(span.Devices, func(d DeviceSpan) bool { return d.ID == id }); i >= 0 {
			device := span.Devices[i]
			own.Totals, own.LossShare, own.Periods, own.Devices = device.Totals, device.LossShare, device.Periods, []DeviceSpan{device}
		}
		part.Spans[name] = own
	}
	return part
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
