package paper

import (
	"slices"
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/event"
	"github.com/pemi-router/pemi-router/engine/internal/path"
)

// unmatched marks a transmission that no reply was matched to.
const unmatched = -1

// matcher pairs a flowlet's transmissions with its replies (Section 4.2.3). Its buffers
// are reused, so a result lasts until the next call.
type matcher struct {
	sent    []transmission
	replyOf []int
	cost    []time.Duration
	taken   []bool
	lost    []int
}

// match returns, for each of m.sent, the index of its reply or unmatched. It
// returns nil when there are more replies than transmissions, since nothing
// then tells which replies have other causes.
func (m *matcher) match(replies []event.Time, srtt time.Duration, widthRatio float64) []int {
	if len(replies) > len(m.sent) {
		return nil
	}
	m.replyOf = resize(m.replyOf, len(m.sent))
	for i := range m.replyOf {
		m.replyOf[i] = unmatched
	}
	if len(replies) > 0 {
		m.align(replies, m.freshRTT(replies, srtt, widthRatio))
	}
	return m.replyOf
}

// freshRTT prefers the flowlet's own round trip when its replies span about as
// long as its packets, for then the last reply answers the last packet.
func (m *matcher) freshRTT(replies []event.Time, srtt time.Duration, widthRatio float64) time.Duration {
	lastSent, lastReply := m.sent[len(m.sent)-1].at, replies[len(replies)-1]
	if lastReply > lastSent && lastReply-replies[0] > path.Scale(lastSent-m.sent[0].at, widthRatio) {
		return lastReply - lastSent
	}
	return srtt
}

// align finds the order-preserving matching of all replies that deviates least
// from rtt in sum. With equal counts there is only one: first to first.
func (m *matcher) align(replies []event.Time, rtt time.Duration) {
	// cost[k] is the best for the replies so far with at most k packets skipped.
	width := len(m.sent) - len(replies) + 1
	m.cost = resize(m.cost, width)
	m.taken = resize(m.taken, width*len(replies))
	clear(m.cost)
	for j, reply := range replies {
		for k := range width {
			cost := m.cost[k] + (reply - m.sent[j+k].at - rtt).Abs()
			take := k == 0 || cost <= m.cost[k-1]
			if !take {
				cost = m.cost[k-1]
			}
			m.cost[k], m.taken[j*width+k] = cost, take
		}
	}
	for j, k := len(replies)-1, width-1; j >= 0; {
		if m.taken[j*width+k] {
			m.replyOf[j+k] = j
			j--
		} else {
			k--
		}
	}
}

// losses returns the indices in m.sent that the last match leaves unexplained (Section 4.3.1).
// A run shorter than threshold before a reply is explained by that reply, and
// packets nearer than closeInterval may have shared one. A copy does not lengthen
// a run, since a receiver that has the packet already does not answer it.
func (m *matcher) losses(threshold int, closeInterval time.Duration) []int {
	m.lost = m.lost[:0]
	for left := 0; left < len(m.sent); {
		right, packets := left, 0
		for ; right < len(m.sent) && m.replyOf[right] == unmatched; right++ {
			if !m.sent[right].copy {
				packets++
			}
		}
		silent := left == 0 && right == len(m.sent)
		if right == len(m.sent) || packets >= threshold {
			for i := left; i < right; i++ {
				if silent || !m.hasNeighbourWithin(i, closeInterval) {
					m.lost = append(m.lost, i)
				}
			}
		}
		left = right + 1
	}
	return m.lost
}

func (m *matcher) hasNeighbourWithin(i int, gap time.Duration) bool {
	return i > 0 && m.sent[i].at-m.sent[i-1].at < gap ||
		i+1 < len(m.sent) && m.sent[i+1].at-m.sent[i].at < gap
}

func resize[T any](s []T, n int) []T { return slices.Grow(s[:0], n)[:n] }
