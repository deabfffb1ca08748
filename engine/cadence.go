package engine

import "slices"

// sparseFrom is the number of packets a reply from which an early reply stands
// out clearly from the receiver's rhythm.
const sparseFrom = 7

// cadence learns how many packets a receiver lets pass between replies.
type cadence struct {
	spans [16]uint8
	count int
	// long counts the spans of sparseFrom or more.
	long int
	// replies is when the last few came.
	replies ring[Time]

	fresh bool
	habit int
}

func (c *cadence) add(packets int) {
	span := &c.spans[c.count%len(c.spans)]
	if *span >= sparseFrom {
		c.long--
	}
	if *span = uint8(min(packets, 255)); *span >= sparseFrom {
		c.long++
	}
	if c.count++; c.count == 2*len(c.spans) {
		c.count = len(c.spans)
	}
	c.fresh = false
}

// known reports that enough spans have been seen for a median.
func (c *cadence) known() bool { return c.count >= 4 }

// usual is the median span. A sparse receiver answers many packets at once for
// every hole, so there the upper quartile is taken.
func (c *cadence) usual() int {
	n := min(c.count, len(c.spans))
	if n == 0 {
		return 2
	}
	if !c.fresh {
		sorted := c.spans
		slices.Sort(sorted[:n])
		c.habit, c.fresh = max(int(sorted[n/2]), 1), true
		if c.sparse() {
			c.habit = int(sorted[n*3/4])
		}
	}
	return c.habit
}

// sparse reports that the upper quartile is long.
func (c *cadence) sparse() bool {
	n := min(c.count, len(c.spans))
	return n > 0 && c.long >= n-n*3/4
}

// early reports that a sparse receiver answered before its count was full.
func (c *cadence) early(packets int) bool {
	return c.sparse() && packets < c.usual()-1
}

// tallied is how many replies back allAnswered counts.
const tallied = 8

func (c *cadence) reply(now Time) {
	if c.replies.len() == tallied {
		c.replies.first++
	}
	c.replies.push(now)
}

// allAnswered is the paper's equal count: a receiver that answers every packet
// has sent a reply for each that can have reached it. Then its hole is a packet
// that we never saw, or a number that the sender skipped.
func (f *Flow) allAnswered(now Time) bool {
	replies := &f.cadence.replies
	if f.cadence.usual() != 1 || replies.len() < tallied {
		return false
	}
	l := f.client.lag.predict(now)
	reached := func(t Time) uint64 { return f.lastSentBy(t - l.earliest()) }
	for n := replies.first; n < replies.next; n++ {
		if reached(now)-reached(*replies.at(n)) > replies.next-1-n {
			return false
		}
	}
	return true
}
