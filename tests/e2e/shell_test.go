package e2e

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// needProgram looks in /usr/sbin too, which is not on an ordinary user's PATH.
func needProgram(t *testing.T, name string) {
	t.Helper()
	for _, candidate := range []string{name, "/usr/sbin/" + name} {
		if _, err := exec.LookPath(candidate); err == nil {
			return
		}
	}
	testbed.Skip(t, name+" is not installed")
}

// shell runs commands on the router as its owner would, who is root already.
func (n *network) shell(commands string) (output string) {
	n.t.Helper()
	output, err := n.Router.Run(n.t.Context(), "sh", "-ec", "PATH=$PATH:/usr/sbin\n"+strings.ReplaceAll(commands, "sudo ", ""))
	noError(n.t, err)
	return output
}
