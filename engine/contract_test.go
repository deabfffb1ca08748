package engine

import (
	"testing"
	"time"

	"pgregory.net/rapid"
)

// caller holds the engine to what it promises the packet loop.
type caller struct {
	rapid.TB
	cfg       Config
	flow      *Flow
	now       Time
	kept      map[PacketID]*stored
	held      map[PacketID]Time
	forwarded int
	copied    int
}

type stored struct{ size, copies int }

// weight is what a datagram counts for in the profile's budget.
func (c *caller) weight(size int) int {
	if c.cfg.Profile == Paper {
		return 1
	}
	return size
}

func (c *caller) carryOut(actions []Action) {
	for _, a := range actions {
		switch a.Verb {
		case Resend:
			p := c.kept[a.ID]
			if p == nil || p.copies == map[Profile]int{Paper: 1, Auto: 2}[c.cfg.Profile] {
				c.Fatalf("resend of %d, which was not kept or has had its copies", a.ID)
			}
			p.copies++
			if c.copied += c.weight(p.size); float64(c.copied) > c.cfg.MaxCopyShare*float64(c.forwarded)+1e-3 {
				c.Fatalf("copied %d of %d", c.copied, c.forwarded)
			}
		case Release:
			since, ok := c.held[a.ID]
			if !ok || c.now-since > c.cfg.MaxHold {
				c.Fatalf("release of %d: held %v, for %v", a.ID, ok, c.now-since)
			}
			delete(c.held, a.ID)
		}
		if c.cfg.Profile == Observe && a.Verb <= Probe || a.Verb == Probe && a.To == WAN {
			c.Fatalf("%s asked for %+v", c.cfg.Profile, a)
		}
	}
	for id := range c.kept {
		if id < c.flow.OldestKept() {
			delete(c.kept, id)
		}
	}
	if len(c.kept) > MaxKept || len(c.held) > MaxHeld {
		c.Fatalf("%d kept and %d held", len(c.kept), len(c.held))
	}
}

func (c *caller) wait(d time.Duration) {
	end := c.now + d
	for at, ok := c.flow.Deadline(); ok && at <= end; at, ok = c.flow.Deadline() {
		c.now = max(c.now, at)
		c.carryOut(c.flow.Tick(c.now, nil))
		if next, ok := c.flow.Deadline(); ok && next <= c.now {
			c.Fatalf("the deadline stays at %v after a tick at %v", next, c.now)
		}
	}
	c.now = end
}

func (c *caller) see(p Packet) {
	d, actions := c.flow.Packet(c.now, p, nil)
	if p.NoRoom && (d.Keep || d.Hold) {
		c.Fatalf("%+v for a datagram with no room", d)
	}
	if d.Data {
		c.forwarded += c.weight(p.Size)
	}
	if d.Keep {
		c.kept[d.ID] = &stored{size: p.Size}
	}
	if d.Hold {
		c.held[d.ID] = c.now
	}
	c.carryOut(actions)
}

// replay reads each three bytes as an event, a pause before it, and a detail.
// Most events are packets and small replies, so that searches do happen.
func replay(t rapid.TB, profile Profile, events []byte) {
	c := &caller{TB: t, cfg: DefaultConfig(), kept: map[PacketID]*stored{}, held: map[PacketID]Time{}}
	c.cfg.Profile, c.cfg.FollowAir = profile, false
	c.flow = NewClient(c.cfg).NewFlow()
	for ; len(events) >= 3; events = events[3:] {
		event, pause, detail := events[0], Time(events[1]), int(events[2])
		c.wait(pause * pause * pause * 5)
		switch event % 16 {
		case 0:
			c.see(Packet{From: Side(detail & 1), Size: detail * 6, Kind: Kind(detail >> 1 % 6), NoRoom: event > 200, Crowded: event&16 != 0})
		case 1:
			c.carryOut(c.flow.Echo(c.now, c.now-Time(detail*detail)*us, nil))
		case 2:
			if detail > 250 {
				c.carryOut(c.flow.Suspend(nil))
			}
		case 3, 4, 5, 6, 7:
			c.see(Packet{From: LAN, Size: replySize + detail%16/3, Spin: event > 127})
		default:
			for range 1 + detail%4*int(event>>6) {
				c.see(Packet{From: WAN, Size: 1300, Spin: detail > 127})
			}
		}
		c.flow.Needed(c.now)
		c.flow.Status(c.now)
	}
	c.wait(time.Hour)
	if len(c.held) != 0 || len(c.kept) != 0 {
		c.Fatalf("%d replies never released, %d packets never let go", len(c.held), len(c.kept))
	}
}

var profiles = []Profile{Observe, Paper, Auto}

func TestAnyEventsKeepTheContract(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		replay(t, rapid.SampledFrom(profiles).Draw(t, "profile"), rapid.SliceOfN(rapid.Byte(), 300, 3000).Draw(t, "events"))
	})
}

func FuzzEvents(f *testing.F) {
	var download []byte
	for i := range 150 {
		download = append(download, 8, 60, 0, 8, 60, 0, 3, 10, byte(i/20%2*6), byte(1+i%8/7), 0, 45)
	}
	for i := range profiles {
		f.Add(uint8(i), download)
	}
	f.Fuzz(func(t *testing.T, profile uint8, events []byte) {
		replay(t, profiles[int(profile)%len(profiles)], events)
	})
}

// cycle is 100 packets and their replies, with a gap that a copy fills.
func cycle(f *Flow, now Time, out []Action) Time {
	for i := range 100 {
		now += ms
		if i%25 == 0 {
			now += 10 * ms
			f.Echo(now, now-2*ms, out)
		}
		if i%2 == 1 {
			size := replySize
			if i > 60 && i < 65 {
				size += rangeBytes
			}
			f.Packet(now, Packet{From: LAN, Size: size}, out)
		}
		f.Packet(now, Packet{From: WAN, Size: 1300}, out)
		if at, ok := f.Deadline(); ok && at <= now {
			f.Tick(now, out)
		}
	}
	return now
}

func TestSteadyStateAllocatesNothing(t *testing.T) {
	for _, profile := range profiles {
		s, out := connected(t, profile), make([]Action, 0, 256)
		for range 50 {
			s.now = cycle(s.Flow, s.now, out)
		}
		if n := testing.AllocsPerRun(20, func() { s.now = cycle(s.Flow, s.now, out) }); n != 0 {
			t.Errorf("%s allocates %v times in 100 packets", profile, n)
		}
	}
}

func BenchmarkHundredPackets(b *testing.B) {
	for _, profile := range profiles {
		b.Run(string(profile), func(b *testing.B) {
			cfg := DefaultConfig()
			cfg.Profile = profile
			f, now, out := NewClient(cfg).NewFlow(), Time(0), make([]Action, 0, 256)
			for b.Loop() {
				now = cycle(f, now, out)
			}
		})
	}
}
