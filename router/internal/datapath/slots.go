package datapath

import "iter"

// slots is a list whose items keep their places, so that it can be walked a
// little at a time while it changes.
type slots[T any] struct {
	items []*T // nil where free
	free  []int
	// hand is where the next sample starts.
	hand int
}

func (s *slots[T]) len() int { return len(s.items) - len(s.free) }

func (s *slots[T]) add(item *T) (slot int) {
	if len(s.free) == 0 {
		s.items = append(s.items, item)
		return len(s.items) - 1
	}
	slot, s.free = s.free[len(s.free)-1], s.free[:len(s.free)-1]
	s.items[slot] = item
	return slot
}

func (s *slots[T]) remove(slot int) {
	s.items[slot] = nil
	s.free = append(s.free, slot)
	if s.len() == 0 {
		*s = slots[T]{}
	}
}

// sample yields up to n items, going on from where the last sample ended. The
// caller may remove them meanwhile.
func (s *slots[T]) sample(n int) iter.Seq[*T] {
	return func(yield func(*T) bool) {
		for left := min(n, s.len()); left > 0 && s.len() > 0; {
			s.hand = (s.hand + 1) % len(s.items)
			if item := s.items[s.hand]; item != nil {
				if left--; !yield(item) {
					return
				}
			}
		}
	}
}
