package tcp

import (
	"container/heap"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/engine"
)

const mss = 1400

// ledger is the repairer's caller. It stores what it is asked to, and fails the test
// when the repairer breaks a promise that holds for any input.
type ledger struct {
	testing.TB
	flow       *Flow
	cfg        engine.Config
	kept       map[engine.PacketID]Segment
	held       map[engine.PacketID]heldACK
	waiting    map[engine.PacketID]engine.Time
	aside      map[engine.PacketID]Segment
	oldestKept engine.PacketID
	forward    func(Segment)
	// latest is the client's last ACK.
	latest Segment
}

type heldACK struct {
	Segment
	at engine.Time
}

func newLedger(t testing.TB, cfg engine.Config, forward func(Segment)) *ledger {
	return &ledger{
		TB: t, cfg: cfg, flow: NewClient(cfg).NewFlow(), forward: forward, aside: map[engine.PacketID]Segment{},
		kept: map[engine.PacketID]Segment{}, held: map[engine.PacketID]heldACK{}, waiting: map[engine.PacketID]engine.Time{},
	}
}

func (l *ledger) segment(now engine.Time, s Segment) {
	d, actions := l.flow.Segment(now, &s, nil)
	if (d.Keep || d.Hold) && (s.NoRoom || l.cfg.Profile != engine.Auto) {
		l.Fatalf("%+v for %+v under %s", d, s, l.cfg.Profile)
	}
	l.act(actions)
	if d.Hold && d.Keep {
		l.waiting[d.ID] = now
	} else if d.Hold {
		if s.From != engine.LAN || !s.Pure() || s.Marks != l.latest.Marks {
			l.Fatalf("held %+v", s)
		}
		l.held[d.ID] = heldACK{s, now}
	} else {
		l.forward(s)
	}
	if d.Keep {
		l.kept[d.ID] = s
	}
	if s.From == engine.LAN && s.ACK && !s.RST {
		l.latest = s
	}
	l.carryOut(now, nil)
}

func (l *ledger) act(actions []engine.Action) {
	for _, a := range actions {
		switch a.Verb {
		case engine.Resend, Pass:
			if _, waits := l.waiting[a.ID]; waits != (a.Verb == Pass) {
				l.Fatalf("%+v, though its waiting is %v", a, waits)
			}
			delete(l.waiting, a.ID)
			s, ok := l.kept[a.ID]
			if !ok {
				s, ok = l.aside[a.ID]
			}
			if !ok || s.From != engine.WAN {
				l.Fatalf("resent %d, which is no kept download", a.ID)
			}
			l.forward(s)
		case SetAside:
			if s, ok := l.kept[a.ID]; ok {
				l.aside[a.ID] = s
			}
		case engine.Release:
			s, ok := l.held[a.ID]
			if !ok {
				l.Fatalf("released %d, which is not held", a.ID)
			}
			delete(l.held, a.ID)
			l.forward(s.Segment)
		}
	}
}

func (l *ledger) carryOut(now engine.Time, actions []engine.Action) {
	l.act(actions)
	for ; l.oldestKept < l.flow.OldestKept(); l.oldestKept++ {
		delete(l.kept, l.oldestKept)
	}
	if !l.flow.NeedsAside() {
		clear(l.aside)
	}
	for id, s := range l.held {
		if id < l.flow.OldestHeld() {
			if delete(l.held, id); s.Ack == l.latest.Ack && s.Blocks == 0 {
				l.Fatalf("dropped %+v, which %+v does not supersede", s, l.latest)
			}
		} else if now-s.at > l.cfg.MaxHold {
			l.Fatalf("an ACK has been held for %v", now-s.at)
		}
	}
	for id, since := range l.waiting {
		if id < l.oldestKept || now-since > l.cfg.MaxHold {
			l.Fatalf("data has been dropped, or held for %v", now-since)
		}
	}
	if len(l.kept) > l.flow.client.keptLimit || len(l.held) > l.flow.client.heldLimit {
		l.Fatalf("%d kept and %d held", len(l.kept), len(l.held))
	}
}

// runUntil serves the deadlines before end.
func (l *ledger) runUntil(now, end engine.Time) {
	for ticks := 0; ; ticks++ {
		at, ok := l.flow.Deadline()
		if !ok || at > end {
			return
		}
		if now = max(now, at); ticks > 10*maxHoles {
			l.Fatalf("the deadline %v does not move", at)
		}
		l.carryOut(now, l.flow.Tick(now, nil))
	}
}

// world is a download across an uplink, the router and a last hop.
type world struct {
	segments int
	// loss, reordering and ackLoss are the last hop's, and upstream the uplink's loss.
	loss, reordering, ackLoss, upstream float64
	// queue makes the last hop the bottleneck, with room for so many segments.
	queue                int
	noSACK, noTimestamps bool
	// metAfter is how many segments pass before the router sees the flow.
	metAfter int
	profile  engine.Profile
}

// outcome is the truth about one run.
type outcome struct {
	Counts
	lost, dropped, lostUpstream, duplicates int
	// cuts counts the sender's responses to loss.
	cuts int
	took time.Duration
}

type event struct {
	at    engine.Time
	order int
	do    func()
}

type events []event

func (e events) Len() int { return len(e) }
func (e events) Less(i, j int) bool {
	return e[i].at < e[j].at || e[i].at == e[j].at && e[i].order < e[j].order
}
func (e events) Swap(i, j int) { e[i], e[j] = e[j], e[i] }
func (e *events) Push(x any)   { *e = append(*e, x.(event)) }
func (e *events) Pop() (x any) {
	x, *e = (*e)[len(*e)-1], (*e)[:len(*e)-1]
	return x
}

// sim has a sender that forgives nothing: it cuts its window at any ACK that shows a gap.
type sim struct {
	world
	outcome
	router *ledger
	random *rand.Rand
	now    engine.Time
	events events
	order  int
	first  Seq

	next, unacked, recovery, repeated, duplicateACKs int
	window                                           float64
	progress, wanFree, lanFree                       engine.Time

	has          []bool
	wanted, owed int
	recent       Seq
	blocks       []Block
	seen         int
}

const wanDelay, lanDelay, spacing = 10 * time.Millisecond, time.Millisecond, 120 * time.Microsecond

func (w world) run(t testing.TB, seed uint64) outcome {
	cfg := engine.DefaultConfig()
	if w.profile != "" {
		cfg.Profile = w.profile
	}
	s := &sim{world: w, random: rand.New(rand.NewPCG(seed, 0)), has: make([]bool, w.segments+1), window: 10, repeated: -1, now: time.Second}
	s.first = -Seq(s.random.IntN(w.segments * mss)) // the numbers wrap on the way
	s.router = newLedger(t, cfg, s.forward)
	s.route(Segment{From: engine.LAN, SYN: true})
	s.now += 2 * wanDelay
	s.route(Segment{From: engine.WAN, SYN: true, ACK: true, Seq: s.first - 1})
	s.now += 2 * lanDelay
	s.route(Segment{From: engine.LAN, ACK: true, Ack: s.first, Window: 1000})
	s.send()
	s.watch()
	for s.unacked < w.segments {
		if s.now > 10*time.Minute {
			t.Fatalf("stuck at segment %d of %d", s.unacked, w.segments)
		}
		if at, ok := s.router.flow.Deadline(); ok && at <= s.events[0].at {
			s.now = max(s.now, at)
			s.router.runUntil(s.now, s.now)
			continue
		}
		e := heap.Pop(&s.events).(event)
		s.now = e.at
		e.do()
	}
	s.took = s.now - time.Second
	s.router.runUntil(s.now, never)
	if len(s.router.held) > 0 {
		t.Errorf("%d ACKs are still held", len(s.router.held))
	}
	s.Counts = s.router.flow.Counts()
	return s.outcome
}

func (s *sim) at(at engine.Time, do func()) {
	s.order++
	heap.Push(&s.events, event{at, s.order, do})
}

func (s *sim) chance(p float64) bool { return s.random.Float64() < p }
func (s *sim) seq(n int) Seq         { return s.first + Seq(n*mss) }
func (s *sim) number(seq Seq) int    { return int(seq-s.first) / mss }

func (s *sim) clock() Seq {
	if s.noTimestamps {
		return 0
	}
	return Seq(s.now / time.Millisecond)
}

func (s *sim) send() {
	for ; s.next < s.segments && s.next-s.unacked < int(s.window); s.next++ {
		s.transmit(s.next)
	}
}

func (s *sim) transmit(n int) {
	segment := Segment{From: engine.WAN, ACK: true, Seq: s.seq(n), Size: mss, TSval: s.clock()}
	if s.wanFree = max(s.wanFree, s.now) + spacing; s.chance(s.upstream) {
		s.lostUpstream++
		return
	}
	s.at(s.wanFree+wanDelay, func() { s.route(segment) })
}

func (s *sim) route(segment Segment) {
	if s.seen++; s.seen <= s.metAfter {
		s.forward(segment)
	} else {
		s.router.segment(s.now, segment)
	}
}

func (s *sim) forward(segment Segment) {
	if segment.SYN {
		return
	}
	if segment.From == engine.LAN {
		s.at(s.now+wanDelay, func() { s.acknowledged(segment) })
		return
	}
	leaves := s.now
	if s.queue > 0 {
		if s.lanFree-s.now > time.Duration(s.queue)*4*spacing {
			s.dropped++
			return
		}
		s.lanFree = max(s.lanFree, s.now) + 4*spacing
		leaves = s.lanFree
	}
	if s.seen > s.metAfter && s.chance(s.loss) {
		s.lost++
		return
	}
	if s.chance(s.reordering) {
		leaves += time.Millisecond
	}
	s.at(leaves+lanDelay, func() { s.receive(segment) })
}

func (s *sim) receive(segment Segment) {
	n := s.number(segment.Seq)
	if s.has[n] {
		s.duplicates++
		s.answer(new(segment.Span()))
		return
	}
	if segment.TSval.Before(s.recent) { // PAWS
		s.answer(nil)
		return
	}
	inOrder := n == s.wanted && len(s.blocks) == 0
	if s.has[n] = true; n == s.wanted && s.owed == 0 {
		s.recent = segment.TSval
	}
	for s.has[s.wanted] {
		s.wanted++
	}
	merged, others := segment.Span(), []Block{}
	for _, b := range s.blocks {
		switch {
		case b.End == merged.Start:
			merged.Start = b.Start
		case b.Start == merged.End:
			merged.End = b.End
		default:
			others = append(others, b)
		}
	}
	if s.blocks = others; n > s.wanted {
		s.blocks = append([]Block{merged}, others...)
	}
	if s.owed++; !inOrder || s.owed == 2 {
		s.answer(nil)
		return
	}
	wanted := s.wanted
	s.at(s.now+40*time.Millisecond, func() {
		if s.owed > 0 && s.wanted == wanted {
			s.answer(nil)
		}
	})
}

func (s *sim) answer(twice *Block) {
	ack := Segment{From: engine.LAN, ACK: true, Ack: s.seq(s.wanted), Window: 1000, TSval: s.clock(), TSecr: s.recent}
	if blocks := s.blocks; !s.noSACK {
		if twice != nil && twice.Start.Before(ack.Ack) {
			blocks = append([]Block{*twice}, blocks...)
		} else if twice != nil {
			blocks = append([]Block{*twice, *twice}, blocks...)
		}
		ack.Blocks = copy(ack.SACK[:3], blocks)
	}
	if s.owed = 0; !s.chance(s.ackLoss) {
		s.at(s.now+lanDelay, func() { s.route(ack) })
	}
}

func (s *sim) acknowledged(ack Segment) {
	n, gap := s.number(ack.Ack), false
	for _, block := range ack.SACK[:ack.Blocks] {
		gap = gap || ack.Ack.Before(block.Start)
	}
	if n > s.unacked {
		s.window = min(s.window+float64(n-s.unacked)/s.window, 200)
		if s.cuts == 0 && s.queue == 0 {
			s.window = min(s.window+float64(n-s.unacked), 200)
		}
		s.unacked, s.progress, s.duplicateACKs = n, s.now, 0
		gap = gap || s.noSACK && n < s.recovery
	} else if s.noSACK && n == s.unacked {
		s.duplicateACKs++
		gap = s.duplicateACKs >= 3
	}
	if gap && n == s.unacked && s.repeated < n && n < s.next {
		s.retransmit()
	}
	s.send()
}

func (s *sim) retransmit() {
	if s.unacked >= s.recovery {
		s.cuts, s.window, s.recovery = s.cuts+1, max(0.7*s.window, 2), s.next
	}
	s.repeated, s.progress = s.unacked, s.now
	s.transmit(s.unacked)
}

// watch is the retransmission timer.
func (s *sim) watch() {
	if s.progress == 0 {
		s.progress = s.now
	}
	if s.now-s.progress >= 300*time.Millisecond {
		s.retransmit()
	}
	s.at(s.now+10*time.Millisecond, s.watch)
}
