package testbed

import (
	"os"
	"strconv"

	"golang.org/x/sys/unix"
)

// Realtime puts this process, and so its emulators, ahead of all ordinary work,
// and reports whether that was allowed. Processes started in hosts stay ordinary.
// Every thread is raised, because Go's scheduler hands even a locked goroutine
// back to its thread by way of another.
func Realtime() bool {
	raised := unix.SchedAttr{Policy: unix.SCHED_RR, Priority: 1}
	for range 2 { // the second pass finds threads that began during the first
		threads, err := os.ReadDir("/proc/self/task")
		if err != nil {
			return false
		}
		for _, thread := range threads {
			if id, err := strconv.Atoi(thread.Name()); err == nil {
				_ = unix.SchedSetAttr(id, &raised, 0) // the spawner's attempt below tells
			}
		}
	}
	raised.Flags = unix.SCHED_FLAG_RESET_ON_FORK
	result := make(chan error)
	spawner() <- func() { result <- unix.SchedSetAttr(0, &raised, 0) }
	return <-result == nil
}

// Renice sets the priority of the process and its children, where that is allowed.
func (p *Process) Renice(nice int) {
	_ = unix.Setpriority(unix.PRIO_PGRP, p.PID(), nice) // only root may raise it
}
