package testbed

import (
	"os"
	"os/exec"
)

// StartTrace runs `pemi-router trace` into a new file, and waits until it records.
func (r *Router) StartTrace(file string, args ...string) (*Process, error) {
	p, err := r.host.Start(exec.Command(r.Binary, append([]string{"trace", "--socket", r.Socket, "--output", file}, args...)...))
	if err != nil {
		return nil, err
	}
	return p, p.Await(func() bool {
		info, err := os.Stat(file)
		return err == nil && info.Size() > 0
	})
}
