package testbed

import (
	"fmt"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"sync"
)

const module = "github.com/pemi-router/pemi-router"

var builds struct {
	sync.Mutex
	dir   string
	paths map[string]string
}

// Build compiles a command of this module, such as "cmd/pemi-router", once for
// the process. [RemoveBuilds] deletes the result.
func Build(command string) (string, error) {
	builds.Lock()
	defer builds.Unlock()
	if binary, ok := builds.paths[command]; ok {
		return binary, nil
	}
	if builds.dir == "" {
		dir, err := os.MkdirTemp("", "pemi-build-")
		if err != nil {
			return "", err
		}
		builds.dir, builds.paths = dir, map[string]string{}
	}
	binary := filepath.Join(builds.dir, path.Base(command))
	cmd := exec.Command("go", "build", "-buildvcs=false", "-o", binary, path.Join(module, command))
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	if output, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build %s (run this from a clone of the project): %w: %s", command, err, output)
	}
	builds.paths[command] = binary
	return binary, nil
}

// RemoveBuilds deletes what [Build] made.
func RemoveBuilds() {
	builds.Lock()
	defer builds.Unlock()
	os.RemoveAll(builds.dir)
	builds.dir, builds.paths = "", nil
}
