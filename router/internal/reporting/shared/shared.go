// Package shared lets any number of readers cost what one does.
package shared

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	// Taking snapshots gets a tenth of the time, unless a reader would wait over maxRest.
	restFactor = 9
	maxRest    = time.Second
)

// Snapshot is a report that is dear to take. Readers get one that was begun after they
// asked, and all who wait get the same. They must not change it.
//
// No more than two exist at a time: while a slow reader keeps the previous one, the
// latest is handed out again, however old.
type Snapshot[T any] struct {
	take  func() T
	rests bool

	begun            atomic.Uint64 // how many have been begun
	mu               sync.Mutex
	latest, previous *generation[T]
	takenAt          time.Time
	restUntil        time.Time
}

type generation[T any] struct {
	value   T
	number  uint64
	readers atomic.Int64
}

// New returns a snapshot that calls take, never twice at once, and rests in between.
func New[T any](take func() T) *Snapshot[T] { return &Snapshot[T]{take: take, rests: true} }

// Part is [New] for a snapshot that others are made of. It never rests: they would count
// that as their own work, and rest nine times as long.
func Part[T any](take func() T) *Snapshot[T] { return &Snapshot[T]{take: take} }

// Within is [Snapshot.Get] for readers to whom one of that age will do.
func (s *Snapshot[T]) Within(age time.Duration) T {
	s.mu.Lock()
	latest, takenAt := s.latest, s.takenAt
	s.mu.Unlock()
	if latest != nil && time.Since(takenAt) <= age {
		return latest.value
	}
	return s.Get()
}

// Get is for readers that are soon done with the value.
func (s *Snapshot[T]) Get() T {
	return s.current(0).value
}

// Borrow is for readers whose pace another program sets. They call release when done.
func (s *Snapshot[T]) Borrow() (value T, release func()) {
	g := s.current(1)
	return g.value, func() { g.readers.Add(-1) }
}

func (s *Snapshot[T]) current(loans int64) *generation[T] {
	asked := s.begun.Load()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.previous != nil && s.previous.readers.Load() == 0 {
		s.previous = nil
	}
	if s.latest == nil || s.latest.number <= asked && s.previous == nil {
		s.renew()
	}
	s.latest.readers.Add(loans)
	return s.latest
}

func (s *Snapshot[T]) renew() {
	time.Sleep(time.Until(s.restUntil))
	if s.latest != nil && s.latest.readers.Load() > 0 {
		s.previous = s.latest
	}
	s.latest = nil
	number, began := s.begun.Add(1), time.Now()
	s.latest = &generation[T]{value: s.take(), number: number}
	if s.takenAt = time.Now(); s.rests {
		s.restUntil = s.takenAt.Add(min(restFactor*s.takenAt.Sub(began), maxRest))
	}
}
