package history

import (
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
