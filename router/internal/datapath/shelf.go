package datapath

import (
	"cmp"
	"slices"

	"github.com/pemi-router/pemi-router/engine"
)

// shelf holds a flow's stored datagrams in the order of their arrival.
type shelf struct {
	entries []shelved
	// head is the number of entries at the front that have been taken.
	head int
}

type shelved struct {
	id     engine.PacketID
	buffer *buffer
}

func (s *shelf) len() int { return len(s.entries) - s.head }

func (s *shelf) oldest() shelved { return s.entries[s.head] }

func (s *shelf) put(id engine.PacketID, b *buffer) {
	if len(s.entries) == cap(s.entries) && s.head >= s.len() {
		s.entries, s.head = slices.Delete(s.entries, 0, s.head), 0
	}
	s.entries = append(s.entries, shelved{id, b})
}

func (s *shelf) takeOldest() *buffer {
	b := s.entries[s.head].buffer
	s.entries[s.head].buffer = nil
	if s.head++; s.len() == 0 {
		s.entries, s.head = s.entries[:0], 0
	}
	return b
}

// find returns the datagram with this ID, or nil.
func (s *shelf) find(id engine.PacketID) *buffer {
	entries := s.entries[s.head:]
	if i, ok := slices.BinarySearchFunc(entries, id, func(e shelved, id engine.PacketID) int { return cmp.Compare(e.id, id) }); ok {
		return entries[i].buffer
	}
	return nil
}

// take removes and returns the datagram with this ID, or nil.
func (s *shelf) take(id engine.PacketID) *buffer {
	if s.len() > 0 && s.oldest().id == id {
		return s.takeOldest()
	}
	for i := len(s.entries) - 1; i >= s.head; i-- {
		if entry := s.entries[i]; entry.id == id {
			s.entries = slices.Delete(s.entries, i, i+1)
			return entry.buffer
		}
	}
	return nil
}
