package router

import (
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/term"

	"github.com/pemi-router/pemi-router/router/internal/reporting/spool"
)

// progress tells how a long job is getting on: on a terminal in one line that
// is rewritten, and elsewhere in a new line now and then.
type progress struct {
	w        io.Writer
	terminal bool
	due      time.Time
	showing  bool
}

func newProgress(w io.Writer) *progress {
	file, ok := w.(*os.File)
	return &progress{w: w, terminal: ok && term.IsTerminal(int(file.Fd())), due: time.Now().Add(2 * time.Second)}
}

// spooled is for a job that must not wait for w's reader. It calls the result when done.
func (p *progress) spooled() (flush func()) {
	out := spool.New(p.w, nil)
	p.w = out
	return out.Close
}

// say writes a line that stays.
func (p *progress) say(format string, args ...any) {
	p.erase()
	fmt.Fprintf(p.w, format+"\n", args...)
}

// update shows the line, if one is due.
func (p *progress) update(line func() string) {
	now := time.Now()
	switch {
	case now.Before(p.due):
	case p.terminal:
		fmt.Fprint(p.w, "\r", line(), "\x1b[K")
		p.due, p.showing = now.Add(200*time.Millisecond), true
	default:
		fmt.Fprintln(p.w, line())
		p.due = now.Add(5 * time.Second)
	}
}

// erase makes way for other output.
func (p *progress) erase() {
	if p.showing {
		fmt.Fprint(p.w, "\r\x1b[K")
		p.showing = false
	}
}
