package paper

import (
	"slices"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
	"github.com/pemi-router/pemi-router/engine/internal/outbox"
	"github.com/pemi-router/pemi-router/engine/internal/path"
)

// steady returns a flow with a round trip of 2 ms and a margin of 1 ms, whose one
// flowlet has a packet at each of 1 to 4 ms.
func steady() *Flow {
	p := path.New(&path.Config{Alpha: 2, ReplyRatio: 0.6})
	p.RTT[event.LAN].Add(0, 2*ms)
	c := &Client{Config: Config{Beta: 0.5, WidthRatio: 0.8, MaxFlowlet: 100, MaxCopyShare: 1, CopaDelta: 0.5}}
	f := c.NewFlow(&p, &outbox.Outbox{})
	for at := ms; at <= 4*ms; at += ms {
		f.Packet(at, event.Packet{}, p.Packet(at, event.Packet{}))
	}
	return f
}

func resent(f *Flow) (ids []event.PacketID) {
	for _, a := range f.out.Actions {
		if a.Verb == event.Resend {
			ids = append(ids, a.ID)
		}
	}
	return ids
}

func TestAFlowletIsJudgedOnceItsLastReplyIsOverdue(t *testing.T) {
	f := steady()
	for at := 3 * ms; at <= 5*ms; at += ms {
		f.Reply(at, event.Packet{})
	}
	if f.Tick(7 * ms); len(resent(f)) > 0 {
		t.Errorf("copied %v while the exclusion window was open", resent(f))
	}
	due := f.Deadline()
	if f.Tick(due); due > 7*ms+us || !slices.Equal(resent(f), []event.PacketID{3}) {
		t.Errorf("copied %v at %v, want the last packet just after 7 ms", resent(f), due)
	}
}

func TestAReplyToALaterFlowletFinishesTheEarlier(t *testing.T) {
	f := steady()
	f.Packet(20*ms, event.Packet{}, 0)
	if f.Reply(22*ms, event.Packet{}); !slices.Equal(resent(f), []event.PacketID{0, 1, 2, 3}) {
		t.Errorf("copied %v, want the four that drew no reply", resent(f))
	}
}

// Section 4.3.1: a run shorter than the threshold is explained, if a reply follows it.
func TestTheScanExplainsOnlyShortRunsBeforeAReply(t *testing.T) {
	const no = unmatched
	m := matcherFor([]time.Duration{0, ms, 2 * ms, 3 * ms, 4 * ms, 5 * ms})
	m.replyOf = []int{no, 0, no, no, 1, no}
	for threshold, want := range map[int][]int{1: {0, 2, 3, 5}, 2: {2, 3, 5}} {
		if got := m.losses(threshold, 100*us); !slices.Equal(got, want) {
			t.Errorf("threshold %d: losses %v, want %v", threshold, got, want)
		}
	}
}

// Section 3.2.2 measures these replies for a thousand packets, at the extremes of its two groups of stacks.
func TestThePublishedReplyRatiosGiveTheirThresholds(t *testing.T) {
	for replies, want := range map[int]int{421: 2, 530: 2, 997: 1, 1019: 1} {
		p := path.New(&path.Config{ReplyRatio: 0.6})
		for n := range 1000 {
			p.Packet(0, event.Packet{})
			for range (n+1)*replies/1000 - n*replies/1000 {
				p.Reply(0)
			}
		}
		if got := p.Threshold(); got != want {
			t.Errorf("%d replies: threshold %d, want %d", replies, got, want)
		}
	}
}
