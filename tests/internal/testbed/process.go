package testbed

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"sync"
	"syscall"
	"time"
)

// Process is a command running inside a host. It dies with the testbed, whose Close fails if it has panicked.
type Process struct {
	cmd    *exec.Cmd
	output tail
	done   chan struct{}
	err    error
}

// patience is how long a process may take to start or stop on a busy machine.
const patience = 20 * time.Second

// spawner starts every process from one thread that never ends, because a
// child's parent-death signal fires when the thread that forked it exits.
var spawner = sync.OnceValue(func() chan<- func() {
	requests := make(chan func())
	go func() {
		runtime.LockOSThread()
		for spawn := range requests {
			spawn()
		}
	}()
	return requests
})

// Start runs cmd inside the host. Output that cmd does not direct elsewhere is
// kept for [Process.Output].
func (h *Host) Start(cmd *exec.Cmd) (*Process, error) {
	p := &Process{cmd: cmd, done: make(chan struct{})}
	if cmd.Stdout == nil {
		cmd.Stdout = &p.output
	}
	if cmd.Stderr == nil {
		cmd.Stderr = &p.output
	}
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	cmd.SysProcAttr.Setpgid, cmd.SysProcAttr.Pdeathsig = true, syscall.SIGKILL
	cmd.Env = append([]string{"STATE_DIRECTORY=" + filepath.Join(h.testbed.Dir, "state")}, cmd.Environ()...) // not the machine's /var/lib
	cmd.WaitDelay = time.Second
	started := make(chan error)
	spawner() <- func() { started <- h.Do(cmd.Start) }
	if err := <-started; err != nil {
		return nil, fmt.Errorf("on the %s: %w", h.Name, err)
	}
	go func() {
		p.err = cmd.Wait()
		_ = syscall.Kill(-p.PID(), syscall.SIGKILL) // its children, if it left any
		close(p.done)
	}()
	h.testbed.onClose(func() error { p.Kill(); return p.panicked() })
	return p, nil
}

// panics matches a crash, and what the router logs when it recovers.
var panics = regexp.MustCompile(`(?m)^(panic|fatal error): |a bug ended|runtime/debug\.Stack\(`)

// panicked finds a bug that failing open would hide from a test.
func (p *Process) panicked() error {
	output := p.Output()
	if at := panics.FindStringIndex(output); at != nil {
		return fmt.Errorf("%s panicked: %.2000s", filepath.Base(p.cmd.Path), output[at[0]:])
	}
	return nil
}

// Run runs a command inside the host to its end and returns its standard output.
// The error of a failed command holds its standard error.
func (h *Host) Run(ctx context.Context, name string, args ...string) (string, error) {
	var stdout bytes.Buffer
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Stdout = &stdout
	p, err := h.Start(cmd)
	if err != nil {
		return "", err
	}
	err = p.Wait()
	return stdout.String(), err
}

// PID is the process's ID.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Signal sends a signal to the process alone.
func (p *Process) Signal(signal os.Signal) error { return p.cmd.Process.Signal(signal) }

// Done is closed once the process has exited.
func (p *Process) Done() <-chan struct{} { return p.done }

// Wait waits for the exit. Its error wraps [exec.ExitError] and quotes the output.
func (p *Process) Wait() error {
	<-p.done
	if p.err != nil {
		return fmt.Errorf("%s: %w: %s", filepath.Base(p.cmd.Path), p.err, p.output.last(2000))
	}
	return nil
}

// Kill ends the process and its children at once, and waits for it.
func (p *Process) Kill() {
	select {
	case <-p.done:
	default:
		_ = syscall.Kill(-p.PID(), syscall.SIGKILL) // it may just have exited
		<-p.done
	}
}

// Stop sends SIGTERM and returns the result of Wait.
func (p *Process) Stop() error {
	_ = p.Signal(syscall.SIGTERM) // Wait tells if it had exited already
	_ = p.Signal(syscall.SIGCONT)
	select {
	case <-p.done:
		return p.Wait()
	case <-time.After(patience):
		p.Kill()
		return fmt.Errorf("no exit within %v of SIGTERM: %w", patience, p.Wait())
	}
}

// Output returns what the process has printed, up to the last megabyte.
func (p *Process) Output() string { return p.output.last(maxOutput) }

// Await polls until ready is true, and fails if the process exits first.
func (p *Process) Await(ready func() bool) error {
	for deadline := time.Now().Add(patience); !ready(); {
		select {
		case <-p.done:
			return fmt.Errorf("%s exited early (%v): %s", filepath.Base(p.cmd.Path), p.cmd.ProcessState, p.output.last(2000))
		case <-time.After(10 * time.Millisecond):
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("%s was not ready within %v: %s", filepath.Base(p.cmd.Path), patience, p.output.last(2000))
		}
	}
	return nil
}

const maxOutput = 1 << 20

// tail keeps the end of what is written to it.
type tail struct {
	mu   sync.Mutex
	text []byte
}

func (t *tail) Write(text []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.text = append(t.text, text...); len(t.text) > 2*maxOutput {
		t.text = bytes.Clone(t.text[len(t.text)-maxOutput:])
	}
	return len(text), nil
}

func (t *tail) last(size int) string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return string(bytes.TrimSpace(t.text[max(0, len(t.text)-size):]))
}
