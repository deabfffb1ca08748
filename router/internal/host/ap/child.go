package ap

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/pemi-router/pemi-router/netstack/hostwatch"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
	"github.com/pemi-router/pemi-router/router/internal/reporting/text"
)

const (
	startPatience = 30 * time.Second
	stopPatience  = 5 * time.Second
	trialPeriod   = 2 * time.Second
	// keptLines is how much of a child's output goes into an error.
	keptLines = 8
)

// A child is a program that we keep running.
type child struct {
	program string
	args    []string
	log     logrus.FieldLogger
	// prepare runs before each start.
	prepare func() error
	// A line with one of these words says that the program is ready, or that it
	// has given up without exiting.
	ready, givenUp []string
	// A line with one of these says that it is ready, unless it gives up within trialPeriod.
	trying []string
	// heard, if set, gets each line.
	heard func(line string)
	// scrub takes secrets out of a line.
	scrub func(line string) string
	// explain names the cause of a failure, from the output, if it can.
	explain func(output string) *report.Warning
	// ended rings when a process has exited.
	ended hostwatch.Bell

	run *run
}

// A run is one process of a child.
type run struct {
	cmd    *exec.Cmd
	ready  chan struct{}
	exited chan struct{}
	lines  []string // the last ones; read only after exited
}

// findProgram also looks where daemons live, which a user's PATH may lack.
func findProgram(name string) (path string, found bool) {
	for _, candidate := range []string{name, "/usr/local/sbin/" + name, "/usr/sbin/" + name, "/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, true
		}
	}
	return name, false
}

// running reports whether the program runs, and logs its end once.
func (c *child) running() bool {
	if c.run == nil {
		return false
	}
	select {
	case <-c.run.exited:
		c.log.WithField("output", c.run.output()).Warnf("%s ended (%v); starting it again", c.program, c.run.cmd.ProcessState)
		c.run = nil
		return false
	default:
		return true
	}
}

// ensure starts the program unless it is running, and waits until it is ready.
func (c *child) ensure(ctx context.Context) error {
	if c.running() {
		return nil
	}
	if err := c.prepare(); err != nil {
		return err
	}
	run, err := c.start()
	if err != nil {
		return fmt.Errorf("cannot run %s: %w", c.program, err)
	}
	c.run = run
	select {
	case <-run.ready:
		return nil
	case <-run.exited:
	case <-time.After(startPatience):
	case <-ctx.Done():
		return ctx.Err()
	}
	c.stop()
	return c.failure(run)
}

func (c *child) start() (*run, error) {
	reader, writer, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer writer.Close()
	path, _ := findProgram(c.program)
	cmd := exec.Command(path, c.args...)
	cmd.Stdout, cmd.Stderr = writer, writer
	cmd.Env = []string{"LC_ALL=C"} // we read what it prints
	// In a group of its own, it is out of reach of the terminal's Ctrl-C and Ctrl-Z.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		_ = reader.Close()
		return nil, err
	}
	r := &run{cmd: cmd, ready: make(chan struct{}), exited: make(chan struct{})}
	drained := make(chan struct{})
	go func() {
		defer close(drained)
		defer reader.Close()
		c.follow(r, reader)
	}()
	go func() {
		defer c.ended.Ring()
		defer close(r.exited)
		_ = cmd.Wait()
		// Its own children may still hold the pipe, and the ports.
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		_ = reader.SetReadDeadline(time.Now().Add(time.Second))
		<-drained
	}()
	return r, nil
}

func (c *child) follow(r *run, output io.Reader) {
	announce := sync.OnceFunc(func() { close(r.ready) })
	trial := time.AfterFunc(trialPeriod, announce)
	trial.Stop()
	for lines := bufio.NewScanner(output); lines.Scan(); {
		line := lines.Text()
		switch {
		case containsAny(line, c.ready...):
			announce()
		case containsAny(line, c.trying...):
			trial.Reset(trialPeriod)
		case containsAny(line, c.givenUp...):
			trial.Stop()
			_ = r.cmd.Process.Signal(syscall.SIGTERM)
		}
		if c.heard != nil {
			c.heard(line)
		}
		if line = text.Plain(c.scrub(strings.TrimSpace(line))); line != "" {
			c.log.WithField("from", c.program).Debug(line)
			r.lines = append(r.lines[max(0, len(r.lines)-4*keptLines):], line)
		}
	}
	_, _ = io.Copy(io.Discard, output) // after an overlong line
}

// output returns the last lines, less those of hostapd's winding down, which
// would crowd out the cause.
func (r *run) output() string {
	lines := slices.DeleteFunc(slices.Clone(r.lines), func(line string) bool {
		return containsAny(line, "interface state", "AP-DISABLED", "CTRL-EVENT-TERMINATING", "nl80211: deinit", "wasn't started")
	})
	lines = slices.Compact(lines)
	return strings.Join(lines[max(0, len(lines)-keptLines):], "; ")
}

// failure puts the cause, as far as we can tell it, before the child's own words.
func (c *child) failure(r *run) *report.Warning {
	output := r.output()
	problem := c.explain(output)
	if containsAny(output, "Permission denied", "Could not open configuration file") {
		problem = &report.Warning{
			Code:    "child-denied",
			Message: c.program + " was denied a file, most likely by AppArmor or SELinux",
			Remedy:  "find the denial with `sudo journalctl -b -g 'DENIED|denied'`, and allow that path in the program's profile",
		}
	}
	if problem == nil {
		problem = &report.Warning{Code: "child-failed", Message: c.program + " did not start", Remedy: "run `sudo pemi-router doctor`, or `up --log-level debug`"}
	}
	if output == "" {
		output = r.cmd.ProcessState.String()
	}
	problem.Message += fmt.Sprintf(" (%s: %s)", c.program, strings.TrimPrefix(output, c.program+": "))
	return problem
}

func (c *child) stop() {
	if c.run == nil {
		return
	}
	_ = c.run.cmd.Process.Signal(syscall.SIGTERM)
	_ = c.run.cmd.Process.Signal(syscall.SIGCONT)
	select {
	case <-c.run.exited:
	case <-time.After(stopPatience):
		_ = c.run.cmd.Process.Kill()
		<-c.run.exited
	}
	c.run = nil
}

// stopOrphans ends the children that have a file in our private folder among their
// arguments, which marks them as ours.
func stopOrphans(dir string) {
	ours := func(arg string) bool { return strings.HasPrefix(arg, dir+"/") || strings.Contains(arg, "="+dir+"/") }
	isOrphan := func(pid int) bool {
		cmdline, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", pid))
		args := strings.Split(string(cmdline), "\x00")
		return slices.Contains([]string{hostapdProgram, dnsmasqProgram}, filepath.Base(args[0])) && slices.ContainsFunc(args, ours)
	}
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil {
			continue
		}
		for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL} {
			if !isOrphan(pid) {
				break
			}
			_ = syscall.Kill(pid, signal)
			for deadline := time.Now().Add(stopPatience); isOrphan(pid) && time.Now().Before(deadline); {
				time.Sleep(10 * time.Millisecond)
			}
		}
	}
}

func containsAny(s string, words ...string) bool {
	return slices.ContainsFunc(words, func(word string) bool { return strings.Contains(s, word) })
}
