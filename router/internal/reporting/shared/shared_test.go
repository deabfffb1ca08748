package shared

import (
	"sync"
	"testing"
)

func counter() *Snapshot[int] {
	taken := 0
	return New(func() int { taken++; return taken })
}

func TestEachAnswerIsNewerThanItsQuestion(t *testing.T) {
	s := counter()
	var readers sync.WaitGroup
	for range 8 {
		readers.Go(func() {
			for range 50 {
				if before := int(s.begun.Load()); s.Get() <= before {
					t.Error("an answer was begun before its question")
				}
			}
		})
	}
	readers.Wait()
	if first := s.Get(); s.Get() != first+1 {
		t.Error("a lone reader got an old answer")
	}
}

func TestSlowReadersKeepAtMostTwo(t *testing.T) {
	s := counter()
	_, releaseFirst := s.Borrow()
	for range 30 {
		if got, _ := s.Borrow(); got != 2 {
			t.Fatalf("got snapshot %d while 1 and 2 are being read", got)
		}
	}
	if releaseFirst(); s.Get() != 3 {
		t.Error("no new snapshot once the first was released")
	}
}
