package engine

import "time"

// echoPreferred is how long after an echo the noisier means of calibration,
// which include the receiver's reply delay, are left unused.
const echoPreferred = time.Second

// idleExchange times the first reply after a pause long enough that it cannot
// answer anything older.
type idleExchange struct {
	armed bool
	count int
	sent  Time
}

func (e *idleExchange) packet(now Time, afterPause bool) {
	if afterPause {
		*e = idleExchange{armed: true, sent: now}
	}
	e.count++
}

// reply times from the first packet, so a sample may be too long but never too
// short. Fewer packets than the threshold draw only a delayed reply.
func (e *idleExchange) reply(now Time, threshold int) (rtt time.Duration, ok bool) {
	ok = e.armed && e.count >= threshold && now > e.sent
	e.armed = false
	return now - e.sent, ok
}

// Echo records the answer to the probe that left at sent.
func (f *Flow) Echo(now, sent Time, out []Action) []Action {
	if now <= sent {
		return out
	}
	if f.probed == LAN && f.client.echo(now, sent) {
		f.client.sawLoss(now)
		f.client.credit.hint()
		f.ownCredit.hint()
	}
	if f.probed == f.receiver() {
		f.echoUntil = now + echoPreferred
		f.calibrate(now, now-sent)
	}
	return out
}

// probe asks for an echo once each end-to-end round trip.
func (f *Flow) probe(now Time) {
	cfg, to := &f.client.cfg, f.receiver()
	if cfg.Profile == Observe || to == WAN && (!cfg.ProbeWAN || cfg.Profile != Paper) {
		return
	}
	if now < f.nextProbe {
		return
	}
	// A probe tends to fall due at the start of a burst. Every other one waits a
	// varying few packets, to find out how long the radio takes over them.
	f.overdue++
	// When searches fail, a lost probe is the quickest proof that they are needed.
	doubtful := cfg.Profile == Auto && f.credit() < startingCredit/2 && f.holes.gaveUpLately(f.packets.next)
	if n := f.status.Probes; cfg.Profile == Auto && !doubtful && n%2 == 1 && f.overdue <= int(n*7%16) || !f.client.mayProbe(now) {
		return
	}
	f.overdue = 0
	f.nextProbe, f.probed = now+f.period(), to
	if cfg.Profile == Auto && f.client.lag.hungry(now) {
		f.nextProbe = now
	} else if doubtful {
		f.nextProbe = now + f.period()/5
	}
	f.status.Probes++
	f.act(Action{Verb: Probe, To: to})
}

// passiveSample takes a round trip read from the spin bit or after a pause.
func (f *Flow) passiveSample(now Time, to Side, rtt time.Duration) {
	switch {
	case to != f.receiver():
		f.rtt[to].add(now, rtt)
	case now >= f.echoUntil:
		f.calibrate(now, rtt)
		if to == LAN && !f.cadence.sparse() {
			f.client.lag.passive.add(now, rtt)
		}
	}
}

// calibrate checks the flowlets' idea of the round trip against a sample that
// does not depend on it, and starts afresh if they have drifted.
func (f *Flow) calibrate(now Time, sample time.Duration) {
	rtt := &f.rtt[f.receiver()]
	if rtt.smoothed == 0 || (sample-rtt.smoothed).Abs() > f.flowlets.margin(&f.client.cfg) {
		rtt.reset(now, sample)
		f.flowlets.dropAnswered()
	} else {
		rtt.add(now, sample)
	}
	f.updateWindow(now)
}
