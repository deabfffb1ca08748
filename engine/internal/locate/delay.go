package locate

import (
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
)

const (
	// A receiver is taken to need wakeUp to answer, until repairs have timed it.
	// That is a process being woken, as measured in the lab.
	wakeUp, wakeUpSpread = 100 * time.Microsecond, 250 * time.Microsecond
	// leastSpread is the jitter that any host's scheduler adds.
	leastSpread = 150 * time.Microsecond
	// delayMemory is the number of repairs that the estimate follows.
	delayMemory = 6
)

// delay is what an ACK takes beyond the probes' round trip.
type delay struct {
	centre, spread, least time.Duration
	repairs               int
	learnt                event.Time
	samples               [16]time.Duration
	sampled               int
	handshake             time.Duration
}

func (d *delay) estimate() (centre, spread time.Duration) {
	if d.spread == 0 {
		return wakeUp, wakeUpSpread
	}
	return d.centre, d.spread
}

// repair takes the time that a copy needed. A receiver is mostly prompt and
// sometimes slow, so a long time moves the centre less than a short one.
func (d *delay) repair(now event.Time, took time.Duration) {
	d.centre, d.spread = d.estimate()
	d.repairs, d.learnt = min(d.repairs+1, delayMemory), now
	miss, n := took-d.centre, time.Duration(d.repairs+1)
	d.centre += min(max(miss, -4*d.spread), d.spread) / n
	d.spread = max(d.spread+(min(miss.Abs(), 4*d.spread)-d.spread)/n, leastSpread)
	if d.least == 0 || d.centre < d.least {
		d.least = d.centre
	}
}

// Sample takes a round trip that was seen in passing, which matters until pings or
// repairs say more. Many samples include a wait, and a few time the ACK to an older
// packet. Those scatter, so the estimate is the shortest that enough others agree with.
// Doubt is how much too long all of them may be.
func (l *Link) Sample(rtt, doubt time.Duration) {
	d := &l.receiver
	if l.rtt != 0 || d.repairs >= delayMemory/2 || d.handshake != 0 && rtt > d.handshake*5/4 {
		return
	}
	d.samples[d.sampled%len(d.samples)] = rtt
	d.sampled++
	samples := d.samples[:min(d.sampled, len(d.samples))]
	var votes [len(d.samples)]int
	for i, s := range samples {
		votes[i] = agreeing(samples, s)
	}
	centre, most := event.Never, slices.Max(votes[:])
	for i, s := range samples {
		if 2*votes[i] > most {
			centre = min(centre, s)
		}
	}
	// One sample may be a third too long. Each that agrees with it narrows that.
	scatter := centre / 3
	for _, s := range samples {
		scatter += min((s - centre).Abs(), centre/3)
	}
	d.centre, d.least, d.spread = centre, centre, max(scatter/time.Duration(len(samples)), min(doubt, centre/3), wakeUpSpread)
}

// Handshake takes a round trip that waited for no timer, so that longer samples can be left out.
func (l *Link) Handshake(rtt time.Duration) {
	l.Sample(rtt, 0)
	l.receiver.handshake = rtt
}

// agreeing counts the samples from low to a quarter more.
func agreeing(samples []time.Duration, low time.Duration) (count int) {
	for _, s := range samples {
		if s >= low && s <= low+low/4 {
			count++
		}
	}
	return count
}
