// Package ring is a queue of numbered items.
package ring

// Ring is a queue whose items keep their number while they are in it. It grows
// on demand, so an idle flow stays small; its users bound its length.
type Ring[T any] struct {
	items       []T
	First, Next uint64
}

func (r *Ring[T]) Len() int { return int(r.Next - r.First) }

func (r *Ring[T]) Has(n uint64) bool { return n >= r.First && n < r.Next }

func (r *Ring[T]) At(n uint64) *T { return &r.items[n&uint64(len(r.items)-1)] }

func (r *Ring[T]) Oldest() *T { return r.At(r.First) }

func (r *Ring[T]) Newest() *T { return r.At(r.Next - 1) }

func (r *Ring[T]) Push(item T) uint64 {
	if r.Len() == len(r.items) {
		old := *r
		r.items = make([]T, max(4, 2*len(old.items)))
		for n := old.First; n < old.Next; n++ {
			*r.At(n) = *old.At(n)
		}
	}
	*r.At(r.Next) = item
	r.Next++
	return r.Next - 1
}

func (r *Ring[T]) Clear() { r.First = r.Next }

// Free empties the ring and gives its memory back.
func (r *Ring[T]) Free() { r.First, r.items = r.Next, nil }
