package engine

import "time"

// maxOpenFlowlets bounds a flow whose replies have stopped. Beyond it the
// oldest flowlet is forgotten without a verdict.
const maxOpenFlowlets = 128

// transmission is a packet or a copy on its way to the receiver.
type transmission struct {
	at   Time
	id   PacketID
	copy bool
}

type flowlet struct {
	begin, end Time
	firstID    PacketID
	packets    int // without copies
	stored     int // transmissions of ours in flowlets.sent
	oversized  bool
}

// flowlets records the open flowlets and assigns replies to them. A reply to a
// later flowlet finishes the earlier ones, so only the oldest has replies.
type flowlets struct {
	open     ring[flowlet]
	sent     ring[transmission]
	replies  []Time
	interval time.Duration // the paper's sINV
}

// noteInterval takes the gap before a packet.
func (l *flowlets) noteInterval(gap time.Duration) {
	if l.interval == 0 {
		l.interval = gap
	}
	l.interval += (gap - l.interval) / 8
}

func (l *flowlets) timeout(cfg *Config) time.Duration { return scale(l.interval, cfg.Alpha) }

func (l *flowlets) margin(cfg *Config) time.Duration { return scale(l.timeout(cfg), cfg.Beta) }

// full reports that the oldest flowlet must go before another transmission comes.
func (l *flowlets) full() bool {
	return l.open.len() >= maxOpenFlowlets || l.sent.len() >= MaxKept
}

// record adds a transmission. next is the ID of the first packet not before it.
func (l *flowlets) record(t transmission, next PacketID, cfg *Config) {
	if l.open.len() == 0 || t.at-l.open.newest().end > l.timeout(cfg) {
		l.open.push(flowlet{begin: t.at, firstID: next})
	}
	last := l.open.newest()
	last.end = t.at
	if !t.copy {
		last.packets++
	}
	if last.stored >= cfg.MaxFlowlet {
		last.oversized = true
		return
	}
	last.stored++
	l.sent.push(t)
}

// assign returns how many open flowlets come before the one nearest to a reply,
// or false if the reply lies outside the exclusion window.
func (l *flowlets) assign(reply Time, rtt time.Duration, cfg *Config) (earlier int, ok bool) {
	t, margin := reply-rtt, l.margin(cfg)
	if l.open.len() == 0 || t < l.open.oldest().begin-margin || t > l.open.newest().end+margin {
		return 0, false
	}
	n := l.open.first
	for n+1 < l.open.next && l.open.at(n+1).begin-t < t-l.open.at(n).end {
		n++
	}
	return int(n - l.open.first), true
}

// addReply gives a reply to the oldest flowlet. One more than it can have
// packets is enough to tell that there were too many.
func (l *flowlets) addReply(at Time, cfg *Config) {
	if len(l.replies) <= cfg.MaxFlowlet {
		l.replies = append(l.replies, at)
	}
}

// appendOldest appends the oldest flowlet's transmissions to dst.
func (l *flowlets) appendOldest(dst []transmission) []transmission {
	for i := range l.open.oldest().stored {
		dst = append(dst, *l.sent.at(l.sent.first + uint64(i)))
	}
	return dst
}

func (l *flowlets) dropOldest() {
	l.sent.first += uint64(l.open.oldest().stored)
	l.open.first++
	l.replies = l.replies[:0]
}

// dropAnswered forgets replies that were assigned with a wrong round trip.
func (l *flowlets) dropAnswered() {
	if len(l.replies) > 0 {
		l.dropOldest()
	}
}

func (l *flowlets) free() {
	l.open.free()
	l.sent.free()
	l.replies = nil
}
