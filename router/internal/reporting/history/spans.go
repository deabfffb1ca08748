package history

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// detailedDevices is how many devices of a span have their periods listed.
const detailedDevices = 100

// A row is a device's traffic in the period that begins at start.
type row struct {
	start time.Time
	report.Usage
}

// periods divides the named span, and says which rows fill it.
func periods(span string, now time.Time) (starts []time.Time, from tier) {
	count, from, back := 60, minutes, func(n int) time.Time { return now.Truncate(time.Minute).Add(-time.Duration(n) * time.Minute) }
	switch span {
	case report.Day:
		count, from, back = 24, hours, func(n int) time.Time { return startOfHour(now).Add(-time.Duration(n) * time.Hour) }
	case report.Month:
		count, from, back = 30, hours, func(n int) time.Time { return startOfDay(startOfDay(now).Add(12*time.Hour).AddDate(0, 0, -n)) }
	}
	for n := count - 1; n >= 0; n-- {
		starts = append(starts, back(n))
	}
	return starts, from
}

// History returns a span up to this moment. What the file cannot give is left out, with the cause.
func (r *Recorder) History(span string) report.History {
	r.disk.Lock()
	defer r.disk.Unlock()
	now := r.sample()
	sum, comparisons, err := r.file.read(span, now)
	if errors.Is(err, errDamaged) { // since it was examined
		sum, comparisons, err = r.file.read(span, now)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, unsaved := range r.comparisons {
		comparisons = slices.Insert(comparisons, 0, unsaved)
	}
	if span == report.Live {
		return report.History{Spans: map[string]report.Span{span: r.live.span(r.boot)}, Comparisons: comparisons}
	}
	r.addUnsaved(sum)
	h := report.History{Spans: map[string]report.Span{span: sum.span()}, Comparisons: comparisons}
	if err != nil {
		h.Problem = fmt.Sprintf("what was stored is missing here, since it cannot be read: %v", err)
	}
	return h
}

// read gives as much as it got, even with an error.
func (f *file) read(span string, now time.Time) (*sum, []report.Comparison, error) {
	starts, tier := periods(span, now)
	sum := newSum(starts, now)
	comparisons, err := f.comparisons()
	if err == nil && span != report.Live {
		err = f.rows(tier, starts[0], now, sum.add)
	}
	return sum, comparisons, err
}

// Read returns a span from the file in dir, for when no router runs. It changes nothing.
func Read(dir, span string, now time.Time) (report.History, error) {
	f := fileIn(dir)
	f.readOnly = true
	sum, comparisons, err := f.read(span, now)
	return report.History{Spans: map[string]report.Span{span: sum.span()}, Comparisons: comparisons}, err
}

// Today returns the span since midnight, and the totals of this run. It never waits for the disk.
func (r *Recorder) Today() (today report.Span, sinceStart report.Totals) {
	now := r.sample()
	r.mu.Lock()
	defer r.mu.Unlock()
	sum := newSum([]time.Time{r.midnight}, now)
	for _, stored := range r.storedToday {
		if !stored.start.After(now) {
			sum.add(stored)
		}
	}
	r.addUnsaved(sum)
	today = sum.span()
	today.Periods = nil
	for i := range today.Devices {
		today.Devices[i].Periods = nil
	}
	return today, r.total
}

func (r *Recorder) addUnsaved(sum *sum) {
	for _, e := range r.entries {
		if e.filed.IsZero() {
			sum.add(row{r.boot.Add(e.at), e.Usage})
		}
	}
}

// byDevice joins each device's rows into its first.
func byDevice(rows []row) (joined []row) {
	index := map[string]int{}
	for _, r := range rows {
		if i, seen := index[r.ID]; seen {
			merge(&joined[i].Usage, r.Usage)
		} else {
			index[r.ID], joined = len(joined), append(joined, r)
		}
	}
	return joined
}

// A sum gathers rows into a span.
type sum struct {
	whole   report.Span
	devices map[string]*report.DeviceSpan
}

func newSum(starts []time.Time, now time.Time) *sum {
	s := &sum{whole: report.Span{From: starts[0], To: now}, devices: map[string]*report.DeviceSpan{}}
	for _, start := range starts {
		s.whole.Periods = append(s.whole.Periods, report.Period{Start: start})
	}
	return s
}

func (s *sum) add(r row) {
	i, exact := slices.BinarySearchFunc(s.whole.Periods, r.start, report.Period.Compare)
	if !exact {
		i--
	}
	if i < 0 || r.Totals == (report.Totals{}) {
		return
	}
	period := &s.whole.Periods[i]
	s.whole.Add(r.Totals)
	period.Add(r.Totals)
	device := s.devices[r.ID]
	if device == nil {
		device = new(report.DeviceSpan)
		s.devices[r.ID] = device
	}
	merge(&device.Usage, r.Usage)
	report.PeriodAt(&device.Periods, period.Start).Add(r.Totals)
}

func (s *sum) span() report.Span {
	span := s.whole
	span.Devices = make([]report.DeviceSpan, 0, len(s.devices))
	span.LossShare = report.FillLosses(span.Totals, span.Periods)
	for _, device := range s.devices {
		device.LossShare = report.FillLosses(device.Totals, device.Periods)
		span.Devices = append(span.Devices, *device)
	}
	slices.SortFunc(span.Devices, func(a, b report.DeviceSpan) int {
		aLoss, _ := a.Loss()
		bLoss, _ := b.Loss()
		return cmp.Or(cmp.Compare(bLoss, aLoss), cmp.Compare(b.Down(), a.Down()), cmp.Compare(a.ID, b.ID))
	})
	for i := detailedDevices; i < len(span.Devices); i++ {
		span.Devices[i].Periods = nil
	}
	return span
}
