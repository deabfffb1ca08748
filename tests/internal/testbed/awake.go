package testbed

import (
	"errors"
	"fmt"
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"
)

// KeepAwake runs an empty loop on each core until stop is called. The loops
// yield to all other work. A virtual core that sleeps goes back to its host, and
// can wake milliseconds late, which no emulated link is meant to do.
func KeepAwake() (stop func(), err error) {
	var loops []*exec.Cmd
	stop = func() {
		for _, loop := range loops {
			_ = loop.Process.Kill()
			_ = loop.Wait() // it was killed
		}
	}
	var allowed unix.CPUSet
	err = unix.SchedGetaffinity(0, &allowed)
	for core := 0; err == nil && len(loops) < allowed.Count(); core++ {
		if !allowed.IsSet(core) {
			continue
		}
		// A process, since Go's collector would wait for a thread that never gets a turn.
		loop := exec.Command("/bin/sh", "-c", "while :; do :; done")
		loop.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
		started := make(chan error)
		spawner() <- func() { started <- loop.Start() }
		if err = <-started; err == nil {
			loops = append(loops, loop)
			err = confine(loop.Process.Pid, core)
		}
	}
	if err != nil {
		stop()
		return nil, fmt.Errorf("keep the cores awake: %w", err)
	}
	return stop, nil
}

// confine leaves a process one core's idle time. It is also niced, so that
// /proc/stat counts its time apart.
func confine(pid, core int) error {
	var only unix.CPUSet
	only.Set(core)
	return errors.Join(
		unix.Setpriority(unix.PRIO_PROCESS, pid, 19),
		unix.SchedSetAttr(pid, &unix.SchedAttr{Policy: unix.SCHED_IDLE, Nice: 19}, 0),
		unix.SchedSetaffinity(pid, &only),
	)
}
