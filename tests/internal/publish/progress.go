package publish

import (
	"fmt"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/term"
)

// Progress is a bar on a terminal, and a line now and then anywhere else.
type Progress struct {
	out        *os.File
	isTerminal bool
	started    time.Time
	stop       chan struct{}
	ticking    sync.WaitGroup

	mu          sync.Mutex
	done, total int
	latest      string
}

// StartProgress draws on out until Close.
func StartProgress(out *os.File) *Progress {
	p := &Progress{out: out, isTerminal: term.IsTerminal(int(out.Fd())), started: time.Now(), stop: make(chan struct{})}
	interval := 10 * time.Second
	if p.isTerminal {
		interval = 250 * time.Millisecond
	}
	p.ticking.Go(func() {
		for {
			select {
			case <-time.After(interval):
				p.draw()
			case <-p.stop:
				return
			}
		}
	})
	return p
}

// Update notes how far the work is.
func (p *Progress) Update(done, total int, latest string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.done, p.total, p.latest = done, total, latest
}

const (
	barWidth  = 20
	clearLine = "\r\x1b[K"
)

func (p *Progress) draw() {
	p.mu.Lock()
	filled := barWidth * p.done / max(1, p.total)
	line := fmt.Sprintf("[%-*s] %d/%d runs, %v: %s", barWidth, strings.Repeat("#", filled), p.done, p.total, time.Since(p.started).Round(time.Second), p.latest)
	p.mu.Unlock()
	if !p.isTerminal {
		fmt.Fprintln(p.out, line)
		return
	}
	if width, _, err := term.GetSize(int(p.out.Fd())); err == nil && width > 0 {
		line = line[:min(len(line), width-1)]
	}
	fmt.Fprint(p.out, clearLine, line)
}

// Close removes the bar.
func (p *Progress) Close() {
	close(p.stop)
	p.ticking.Wait()
	if p.isTerminal {
		fmt.Fprint(p.out, clearLine)
	}
}
