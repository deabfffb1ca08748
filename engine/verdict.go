package engine

// replyCount estimates the number of replies a packet over the last few
// hundred packets.
type replyCount struct{ packets, replies int }

func (c *replyCount) packet() {
	if c.packets++; c.packets >= 512 {
		c.packets, c.replies = c.packets/2, c.replies/2
	}
}

func (c *replyCount) reply() { c.replies = min(c.replies+1, 1024) }

func (c *replyCount) ratio() float64 { return float64(c.replies) / float64(max(c.packets, 1)) }

// threshold is the paper's eliciting threshold.
func (f *Flow) threshold() int {
	if f.replyCount.ratio() > f.client.cfg.ReplyRatio {
		return 1
	}
	return 2
}

// transmit records a packet or a copy in the flowlets.
func (f *Flow) transmit(t transmission) {
	for f.flowlets.full() {
		f.reportFlowlet()
		f.flowlets.dropOldest()
	}
	next := t.id
	if t.copy {
		next = PacketID(f.packets.next)
	}
	f.flowlets.record(t, next, &f.client.cfg)
	f.rate.count(t.copy)
}

// assignReply gives a reply to its flowlet and judges those that it finishes.
func (f *Flow) assignReply(now Time) {
	rtt := f.rtt[f.receiver()].smoothed
	earlier, ok := f.flowlets.assign(now, rtt, &f.client.cfg)
	if !ok || rtt == 0 {
		return
	}
	// Copies join the flowlets as we go, so the target is fixed by its number.
	for target := f.flowlets.open.first + uint64(earlier); f.flowlets.open.first < target; {
		f.judgeOldest(now)
	}
	f.flowlets.addReply(now, &f.client.cfg)
}

// judgeOldest finishes the oldest flowlet: it takes round-trip samples from the
// matched pairs, and resends what seems lost.
func (f *Flow) judgeOldest(now Time) {
	cfg, m, rtt := &f.client.cfg, &f.client.matcher, &f.rtt[f.receiver()]
	f.reportFlowlet()
	var replyOf []int
	// Matching is the costly step, and a LAN's echoes and reply sizes say more.
	needed := cfg.Profile == Paper || f.receiver() == WAN || f.sizes.blind()
	if needed && !f.flowlets.open.oldest().oversized {
		m.sent = f.flowlets.appendOldest(m.sent[:0])
		replyOf = m.match(f.flowlets.replies, rtt.smoothed, cfg.WidthRatio)
	}
	for i, j := range replyOf {
		if j != unmatched && f.flowlets.replies[j] > m.sent[i].at {
			rtt.add(now, f.flowlets.replies[j]-m.sent[i].at)
		}
	}
	if replyOf != nil && len(f.flowlets.replies) > 0 {
		f.updateWindow(now)
	}
	f.flowlets.dropOldest()
	if replyOf == nil || !f.trustsFlowlets(now) {
		return
	}
	for _, i := range m.losses(f.threshold(), cfg.CloseInterval) {
		if t := m.sent[i]; !t.copy {
			f.suspect(t.id)
			if !f.congested(now) {
				f.resend(now, t.id)
			}
		}
	}
}

// trustsFlowlets says whether missing replies count as loss. Auto has better
// evidence, unless the receiver pads its replies; then it falls back on them,
// if replies are frequent enough and the link is known to lose packets.
func (f *Flow) trustsFlowlets(now Time) bool {
	if f.client.cfg.Profile == Paper {
		return true
	}
	const fewestReplies = 0.4
	return f.receiver() == LAN && f.sizes.blind() &&
		f.replyCount.ratio() >= fewestReplies && f.client.lossy(now)
}

func (f *Flow) reportFlowlet() {
	if l := f.flowlets.open.oldest(); l.packets > 0 {
		f.status.Flowlets++
		f.act(Action{Verb: Flowlet, ID: l.firstID, Count: l.packets})
	}
}
