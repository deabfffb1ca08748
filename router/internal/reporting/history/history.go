// Package history remembers what each device's traffic was, by the minute and the hour.
//
// A [Recorder] takes differences of the devices' totals, and saves them every few
// minutes. It times them by the host's uptime, so when the clock is set, as a Pi's is
// some time after boot, it moves the last hour's records to where they belong.
// Nothing here names a remote address.
package history

import (
	"context"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

const (
	sampleEvery = 5 * time.Second
	liveSpan    = 5 * time.Minute
	// saveEvery is what a power cut can lose, and an SD card has to bear.
	saveEvery = 4 * time.Minute
	// closePatience is how long a stop waits for a disk that hangs.
	closePatience = 10 * time.Second
	// A clock that moves by clockStep against the uptime has been set.
	clockStep = 30 * time.Second
	// Beyond maxDevices in an hour, as with forged MAC addresses, the rest count as one.
	maxDevices = 1024
	others     = "others"
	// maxEntries bounds the memory while the disk refuses: the oldest go.
	maxEntries = 50_000
)

// Clock gives the time of day, which may jump, and the uptime, which does not.
type Clock func() (now time.Time, uptime time.Duration)

// HostClock's uptime goes on through a laptop's sleep, which Go's monotonic time does not.
func HostClock() (time.Time, time.Duration) {
	var uptime unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &uptime) // every Linux has it
	return time.Now().Round(0), time.Duration(uptime.Nano())
}

// An entry is a device's traffic from some uptime on, within one minute.
type entry struct {
	report.Usage
	at time.Duration
	// filed is the minute under which the file has it; zero until it is saved.
	filed time.Time
}

// Recorder keeps the history. Its methods are safe for concurrent use, and only
// Run and History wait for the disk.
type Recorder struct {
	usage   func() []report.Usage
	clock   Clock
	problem func(*report.Warning)
	due     chan struct{}

	// disk is held while the file is used, and is taken before mu.
	disk sync.Mutex
	file file

	mu sync.Mutex
	// boot is the time of day at uptime zero.
	boot     time.Time
	previous map[string]report.Totals
	total    report.Totals
	// entries are in order of time. Those in open may still grow.
	entries     []*entry
	open        map[string]*entry
	openMinute  time.Time
	admitted    map[string]bool
	live        live
	comparisons []report.Comparison // not saved yet
	// storedToday is the file's part of the day that began at midnight.
	storedToday []row
	midnight    time.Time
}

// New returns a recorder of usage, whose file is in dir. It passes a standing problem
// to problem, and nil when there is none.
func New(dir string, usage func() []report.Usage, clock Clock, problem func(*report.Warning)) *Recorder {
	return &Recorder{usage: usage, clock: clock, problem: problem, file: fileIn(dir), due: make(chan struct{}, 1)}
}

// Run records until ctx ends, and then saves what is left.
func (r *Recorder) Run(ctx context.Context) {
	stop, saved := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(saved)
		r.keepSaving(stop)
	}()
	ticker := time.NewTicker(sampleEvery)
	defer ticker.Stop()
	for r.sample(); ctx.Err() == nil; r.sample() {
		select {
		case <-ticker.C:
		case <-ctx.Done():
		}
	}
	close(stop)
	select {
	case <-saved:
	case <-time.After(closePatience):
	}
}

func (r *Recorder) keepSaving(stop <-chan struct{}) {
	defer r.save()
	ticker := time.NewTicker(saveEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-r.due:
		case <-stop:
			return
		}
		r.save()
	}
}

func (r *Recorder) saveSoon() {
	select {
	case r.due <- struct{}{}:
	default:
	}
}

// sample takes in what has passed since the last call, and returns the time.
func (r *Recorder) sample() time.Time {
	r.mu.Lock()
	defer r.mu.Unlock()
	devices := r.usage()
	now, uptime := r.clock()
	if boot := now.Add(-uptime); boot.Sub(r.boot).Abs() > clockStep {
		r.boot = boot
		r.saveSoon()
	}
	if now = r.boot.Add(uptime); !startOfDay(now).Equal(r.midnight) {
		r.midnight, r.storedToday = startOfDay(now), nil
		r.saveSoon() // which reads the day's part of the file
	}
	if minute := now.Truncate(time.Minute); !minute.Equal(r.openMinute) {
		if !startOfHour(minute).Equal(startOfHour(r.openMinute)) {
			r.admitted = map[string]bool{}
		}
		r.open, r.openMinute = nil, minute
	}
	current := make(map[string]report.Totals, len(devices))
	r.live.advance(uptime)
	for _, device := range devices {
		current[device.ID] = device.Totals
		if device.Totals = device.Since(r.previous[device.ID]); device.Totals != (report.Totals{}) {
			r.add(device, uptime)
		}
	}
	r.previous = current
	return now
}

func (r *Recorder) add(news report.Usage, uptime time.Duration) {
	r.total.Add(news.Totals)
	if !r.admitted[news.ID] && len(r.admitted) >= maxDevices {
		news.ID, news.Name = others, ""
	}
	r.admitted[news.ID] = true
	r.live.add(news)
	e := r.open[news.ID]
	if e == nil {
		if e = (&entry{at: uptime}); r.open == nil {
			r.open = map[string]*entry{}
		}
		r.open[news.ID], r.entries = e, append(r.entries, e)
	}
	merge(&e.Usage, news)
}

// merge adds news to a device's usage, which keeps the latest name that it had.
func merge(into *report.Usage, news report.Usage) {
	if into.ID = news.ID; news.Name != "" {
		into.Name = news.Name
	}
	into.Add(news.Totals)
}

// save files the new entries, and those whose minute has moved with the clock.
func (r *Recorder) save() {
	r.disk.Lock()
	defer r.disk.Unlock()
	r.mu.Lock()
	r.open = nil
	entries, boot, midnight := slices.Clone(r.entries), r.boot, r.midnight
	change := change{comparisons: r.comparisons}
	r.mu.Unlock()

	_, uptime := r.clock()
	now := boot.Add(uptime)
	change.afterBoot, r.file.unreadable = uptime < time.Hour, nil
	minuteOf := func(e *entry) time.Time { return boot.Add(e.at).Truncate(time.Minute) }
	for _, e := range entries {
		if minute := minuteOf(e); !minute.Equal(e.filed) {
			if change.add = append(change.add, row{minute, e.Usage}); !e.filed.IsZero() {
				change.remove = append(change.remove, row{e.filed, e.Usage})
			}
		}
	}
	err := r.file.write(change, now)
	var past, toCome []row // the latter, while the clock is behind
	readErr := r.file.rows(hours, midnight, midnight.AddDate(0, 0, 1), func(stored row) {
		if stored.start.After(now) {
			toCome = append(toCome, stored)
		} else {
			past = append(past, stored)
		}
	})

	r.mu.Lock()
	if readErr == nil && midnight.Equal(r.midnight) {
		r.storedToday = append(byDevice(past), toCome...)
	}
	if err == nil {
		for _, e := range entries {
			e.filed = minuteOf(e)
		}
		r.comparisons = r.comparisons[len(change.comparisons):]
	}
	r.forget(uptime - time.Hour)
	r.mu.Unlock()
	r.problem(r.file.warning(err, readErr))
}

// forget drops the saved entries from before that uptime. Those that the disk has
// refused are joined by the hour.
func (r *Recorder) forget(before time.Duration) {
	type key struct {
		hour int64
		id   string
	}
	firsts := map[key]*entry{}
	r.entries = slices.DeleteFunc(r.entries, func(e *entry) bool {
		if e.at >= before || !e.filed.IsZero() {
			return e.at < before
		}
		k := key{startOfHour(r.boot.Add(e.at)).Unix(), e.ID}
		if first := firsts[k]; first != nil {
			merge(&first.Usage, e.Usage)
			return true
		}
		firsts[k] = e
		return false
	})
	r.entries = slices.Delete(r.entries, 0, max(len(r.entries)-maxEntries, 0))
}

// AddComparison has a result saved at once.
func (r *Recorder) AddComparison(c report.Comparison) {
	r.mu.Lock()
	if len(r.comparisons) < maxComparisons {
		r.comparisons = append(r.comparisons, c)
	}
	r.mu.Unlock()
	r.saveSoon()
}

func startOfDay(t time.Time) time.Time {
	year, month, day := t.Date()
	return time.Date(year, month, day, 0, 0, 0, 0, t.Location())
}

// startOfHour is by local time, which in some zones is off UTC by part of an hour.
func startOfHour(t time.Time) time.Time {
	return t.Truncate(time.Minute).Add(-time.Duration(t.Minute()) * time.Minute)
}
