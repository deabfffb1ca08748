package engine

// ring is a queue whose items keep their number while they are in it. It grows
// on demand, so an idle flow stays small; its users bound its length.
type ring[T any] struct {
	items       []T
	first, next uint64
}

func (r *ring[T]) len() int { return int(r.next - r.first) }

func (r *ring[T]) has(n uint64) bool { return n >= r.first && n < r.next }

func (r *ring[T]) at(n uint64) *T { return &r.items[n&uint64(len(r.items)-1)] }

func (r *ring[T]) oldest() *T { return r.at(r.first) }

func (r *ring[T]) newest() *T { return r.at(r.next - 1) }

func (r *ring[T]) push(item T) uint64 {
	if r.len() == len(r.items) {
		old := *r
		r.items = make([]T, max(4, 2*len(old.items)))
		for n := old.first; n < old.next; n++ {
			*r.at(n) = *old.at(n)
		}
	}
	*r.at(r.next) = item
	r.next++
	return r.next - 1
}

func (r *ring[T]) clear() { r.first = r.next }

// free empties the ring and gives its memory back.
func (r *ring[T]) free() { r.first, r.items = r.next, nil }
