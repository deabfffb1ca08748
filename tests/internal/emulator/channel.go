package emulator

import (
	"math/rand/v2"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"
)

const (
	// maxBatchAir is about 802.11's longest aggregate, and batchOverhead its preamble,
	// block acknowledgement and the gaps between them.
	maxBatchAir   = 4 * time.Millisecond
	batchOverhead = 100 * time.Microsecond
)

// channel is the air that a [Link]'s Stations share, in both directions. One sender has it at a
// time, for one batch, and the others take their turns in the order in which they got ready.
type channel struct {
	senders []*sender // by client, then direction
	maxWait time.Duration
	random  *rand.Rand
	free    time.Duration
}

// sender is the drop-tail queue to or from one station.
type sender struct {
	rate         float64
	frames       []waiting
	bytes, limit int
	ready        time.Duration
}

func newChannel(link Link, clients int, random *rand.Rand) *channel {
	c := &channel{maxWait: link.Aggregation.MaxWait, random: random}
	for client := range clients {
		rate := link.station(client).Rate
		for range 2 {
			c.senders = append(c.senders, &sender{rate: rate, limit: link.QueueLimit(rate)})
		}
	}
	return c
}

// push returns false if the queue is full. The batches that began before now must have been taken.
func (c *channel) push(now time.Duration, w waiting) bool {
	s := c.senders[2*w.record.Client+int(w.record.Direction)]
	if s.bytes+w.size() > s.limit {
		return false
	}
	if len(s.frames) == 0 {
		if s.ready = now; c.maxWait > 0 {
			s.ready += time.Duration(c.random.Int64N(int64(c.maxWait)))
		}
	}
	s.frames, s.bytes = append(s.frames, w), s.bytes+w.size()
	return true
}

// next gives the sender whose turn it is, if any has frames, and when it starts.
func (c *channel) next() (first *sender, start time.Duration) {
	for _, s := range c.senders {
		if len(s.frames) > 0 && (first == nil || s.ready < first.ready) {
			first, start = s, max(s.ready, c.free)
		}
	}
	return first, start
}

// take sends a batch, and fills in each frame's Wait and Air. All are received when it ends.
func (c *channel) take(s *sender, start time.Duration) (batch []waiting, end time.Duration) {
	air, n := batchOverhead, 0
	for ; n < len(s.frames) && air < maxBatchAir; n++ {
		w := &s.frames[n]
		w.record.Wait, w.record.Air = start-w.record.Sent, timeToSend(w.size(), s.rate)
		air += w.record.Air
		s.bytes -= w.size()
	}
	batch, s.frames = s.frames[:n], s.frames[n:]
	for i := range batch {
		batch[i].record.Air += batchOverhead / time.Duration(n)
	}
	c.free, s.ready = start+air, start+air
	return batch, c.free
}

// size is the frame's IP bytes.
func (w *waiting) size() int { return len(w.frame) - header.EthernetMinimumSize }

// timeToSend is zero at the unlimited rate of zero.
func timeToSend(size int, rate float64) time.Duration {
	if rate == 0 {
		return 0
	}
	return time.Duration(float64(size) * 8 / rate * float64(time.Second))
}
