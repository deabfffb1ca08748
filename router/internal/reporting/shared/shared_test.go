package shared

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"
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

func TestRestsDoNotMultiply(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const work = 10 * time.Millisecond
		inner := Part(func() int { time.Sleep(work); return 1 })
		middle := Part(func() int { return inner.Get() + inner.Within(time.Second) })
		outer := New(func() int { return middle.Get() + middle.Get() })
		outer.Get()
		began := time.Now()
		if outer.Get(); time.Since(began) != (restFactor+1)*2*work {
			t.Errorf("two takes of %v, and the rest before them, took %v", work, time.Since(began))
		}
	})
}
