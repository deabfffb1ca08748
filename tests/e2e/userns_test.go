package e2e

import (
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// Steering takes another way where the kernel forbids writing to packets, so
// the tests that tell the two apart run again in a user namespace.
func TestInAUserNamespace(t *testing.T) {
	t.Parallel()
	testbed.Start(t, testbed.Options{}) // to skip where the others do
	binary, err := testbed.RouterBinary()
	noError(t, err)
	self, err := os.Executable()
	noError(t, err)
	tests := []string{"TestHeadersAreWhatTheyWouldBeWithoutUs", "TestRulesOnMACAddressesKeepTheirEffect", "TestSeveralLANs", "TestRoutedBridge"}
	cmd := exec.CommandContext(t.Context(), self, "-test.v", "-test.run", strings.Join(tests, "|"))
	cmd.Env = append(os.Environ(), "PEMI_ROUTER="+binary)
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}},
	}
	out, err := cmd.CombinedOutput()
	if cmd.Process == nil {
		testbed.Skip(t, err)
	}
	if err != nil || strings.Count(string(out), "\n--- PASS") != len(tests) {
		t.Errorf("%v:\n%s", err, out)
	}
}
