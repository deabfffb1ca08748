// Package spool keeps writers from waiting for a reader that has stalled, such as
// a terminal after Ctrl-S.
package spool

import (
	"io"
	"sync"
	"time"
)

const (
	// maxQueued bounds the bytes that wait. Further writes are dropped whole, and counted.
	maxQueued = 256 << 10
	// Patience is how long a program that is ending waits for its reader.
	Patience = time.Second
)

// Writer passes writes on in order, from a goroutine of its own.
type Writer struct {
	wake, done chan struct{}

	mu      sync.Mutex
	queued  []byte
	dropped int
	closed  bool
}

// New writes to out. Once out takes text again after a loss, it passes the number of
// writes that were dropped to onLoss, which may write.
func New(out io.Writer, onLoss func(writes int)) *Writer {
	w := &Writer{wake: make(chan struct{}, 1), done: make(chan struct{})}
	go w.run(out, onLoss)
	return w
}

// Write never blocks, and never fails.
func (w *Writer) Write(text []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.queued)+len(text) > maxQueued {
		w.dropped++
	} else {
		w.queued = append(w.queued, text...)
	}
	w.ring()
	return len(text), nil
}

func (w *Writer) ring() {
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

func (w *Writer) run(out io.Writer, onLoss func(int)) {
	defer close(w.done)
	for range w.wake {
		w.mu.Lock()
		text, dropped, closed := w.queued, w.dropped, w.closed
		w.queued, w.dropped = nil, 0
		w.mu.Unlock()
		if dropped > 0 && onLoss != nil {
			onLoss(dropped)
		}
		if len(text) > 0 {
			_, _ = out.Write(text) // there is nowhere else to say so
		}
		if closed {
			return
		}
	}
}

// Close waits until all is written, or for [Patience].
func (w *Writer) Close() {
	w.mu.Lock()
	w.closed = true
	w.ring()
	w.mu.Unlock()
	select {
	case <-w.done:
	case <-time.After(Patience):
	}
}
