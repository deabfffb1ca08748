package air

import (
	"math"
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
	"github.com/pemi-router/pemi-router/engine/internal/path"
)

// A duplicate draws no ACK. So a train of them interrupts a download's ACKs for as long as it
// takes on the air. That needs no ping, no ACK size and no empty queue.

const (
	// A train is the flow's packets of trainSpan. It takes longestTrain on the air at most,
	// well short of a probe timeout, and has mostPackets, which fit a socket's buffer.
	trainSpan, longestTrain, mostPackets = 40 * time.Millisecond, 15 * time.Millisecond, 96
	// watchTime is how long the ACKs are watched before a train, and after it: more than a deep queue.
	watchTime = 80 * time.Millisecond
	// gaugeEvery is the time between trains, once there are enough results or firstGauges have been tried.
	gaugeEvery, firstGauges = 2 * time.Second, 6
	// An interruption stands out if it is standsOut times the longest before the train.
	standsOut = 1.3
	// ample is the result of one that does not.
	ample = math.MaxFloat64
)

// Gauge measures the capacity through one flow. The zero value is ready.
type Gauge struct {
	// ends is the end of the present watch, or zero.
	ends          event.Time
	before, after pauses
	// train is the bytes sent between the two watches.
	train int
	// paused is the sender's longest pause since the last ACK, and in the interval before.
	paused [2]time.Duration
}

// pauses describes the intervals between ACKs.
type pauses struct {
	longest, sum, squares float64
	// idle is the longest that a pause of the sender explains. Those are left out of the rest.
	idle float64
}

// usual is the length of the interval that a random moment falls in.
func (p *pauses) usual() float64 { return p.squares / max(p.sum, 1e-9) }

// Ack takes the time since the previous ACK.
func (g *Gauge) Ack(interval time.Duration) {
	p, seconds := &g.before, interval.Seconds()
	if g.train > 0 {
		p = &g.after
	}
	if max(g.paused[0], g.paused[1]) > interval/2 {
		p.idle = max(p.idle, seconds)
	} else {
		p.longest, p.sum, p.squares = max(p.longest, seconds), p.sum+seconds, p.squares+seconds*seconds
	}
	g.paused = [2]time.Duration{0, g.paused[0]}
}

// Packet takes a packet of a steady download. It returns the bytes of duplicates to send now, if any.
func (g *Gauge) Packet(now event.Time, pause time.Duration, a *Air) (train int) {
	g.paused[0] = max(g.paused[0], pause)
	switch {
	case g.ends == 0 && now >= a.nextGauge && (a.Rate == 0 || slowestRatio*a.Others < macEfficiency*a.Rate):
		*g = Gauge{ends: now + watchTime, paused: g.paused}
		if a.nextGauge, a.gauges = now+2*watchTime, min(a.gauges+1, firstGauges); a.gauges == firstGauges {
			a.nextGauge = now + gaugeEvery
		}
	case g.ends == 0 || now < g.ends:
	case g.train == 0:
		bits := a.dataRate(now) * trainSpan.Seconds()
		if a.capacity() != 0 {
			bits = min(bits, a.capacity()*longestTrain.Seconds())
		}
		return min(int(bits/8), mostPackets*path.FullPacket)
	default:
		// The train may have passed in a pause of the sender. Among long pauses, only a stall would count.
		if g.after.idle < min(standsOut*g.after.longest, longestTrain.Seconds()) {
			a.learn(now, g.result(a.dataRate(now)))
		}
		g.Cancel()
	}
	return 0
}

// Sent takes the bytes of the train that left.
func (g *Gauge) Sent(now event.Time, train int) {
	if g.train, g.ends = train, now+watchTime; train == 0 {
		g.Cancel()
	}
}

// Cancel gives up a measurement, because the sender has paused.
func (g *Gauge) Cancel() { g.ends = 0 }

func (g *Gauge) result(dataRate float64) float64 {
	if g.after.longest < standsOut*g.before.longest {
		return ample
	}
	return max(8*float64(g.train)/max(g.after.longest-g.before.usual(), time.Millisecond.Seconds()), dataRate)
}

func (a *Air) learn(now event.Time, capacity float64) {
	copy(a.measured[1:], a.measured[:])
	a.measured[0], a.learnt = capacity, now
	if a.results = min(a.results+1, len(a.measured)); a.results == len(a.measured) {
		a.nextGauge = now + gaugeEvery
	}
}
