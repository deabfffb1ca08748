package history

import (
	"math"
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// live holds the last few minutes in fine steps, which are not stored.
type live struct {
	steps []step
	// sampled is the uptime of the latest sample.
	sampled time.Duration
}

// A step holds what passed after one sample, up to a later one.
type step struct {
	from    time.Duration
	devices map[string]*report.Usage
}

// advance readies a step for what has passed since the previous sample.
func (l *live) advance(uptime time.Duration) {
	if l.steps == nil {
		l.sampled = uptime
	}
	// The sampler's ticks come a little early as often as late.
	if n := len(l.steps); n == 0 || l.sampled-l.steps[n-1].from > sampleEvery*9/10 {
		l.steps = append(l.steps, step{l.sampled, map[string]*report.Usage{}})
	}
	for len(l.steps) > 1 && l.steps[0].from < uptime-liveSpan {
		l.steps = slices.Delete(l.steps, 0, 1)
	}
	l.sampled = uptime
}

func (l *live) add(news report.Usage) {
	devices := l.steps[len(l.steps)-1].devices
	if devices[news.ID] == nil {
		devices[news.ID] = new(report.Usage)
	}
	merge(devices[news.ID], news)
}

func (l *live) span(boot time.Time) report.Span {
	var starts []time.Time
	for _, s := range l.steps {
		starts = append(starts, boot.Add(s.from))
	}
	sum := newSum(starts, boot.Add(l.sampled))
	for i, s := range l.steps {
		for _, device := range s.devices {
			sum.add(row{starts[i], *device})
		}
	}
	return sum.span()
}

// Rates are a device's mean speeds in the last few seconds, beside its totals.
type Rates struct {
	DownMbit, UpMbit float64
	// TCPMbit and OtherMbit are parts of DownMbit.
	TCPMbit, OtherMbit float64
	Totals             report.Totals
}

// Recent gives each device's rates over the last span, as nearly as the steps allow, by its ID.
func (r *Recorder) Recent(span time.Duration) map[string]Rates {
	r.sample()
	r.mu.Lock()
	defer r.mu.Unlock()
	steps := r.live.steps
	for len(steps) > 1 && r.live.sampled-steps[0].from > span+sampleEvery/2 {
		steps = steps[1:]
	}
	micros := float64(max(r.live.sampled-steps[0].from, time.Second).Microseconds())
	mbit := func(bytes uint64) float64 { return math.Round(8000*float64(bytes)/micros) / 1000 }
	rates := make(map[string]Rates, len(r.previous))
	for id, totals := range r.previous {
		var passed report.Totals
		for _, s := range steps {
			if device := s.devices[id]; device != nil {
				passed.Add(device.Totals)
			}
		}
		rates[id] = Rates{mbit(passed.Down()), mbit(passed.Up()), mbit(passed.TCP.Down), mbit(passed.Other.Down), totals}
	}
	return rates
}
