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
