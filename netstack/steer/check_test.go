package steer

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestMissingFeatureNamesItsModule(t *testing.T) {
	missing := lacks("fwd", "nft_fwd_netdev", fmt.Errorf("netlink receive: %w", unix.ENOENT)).Error()
	if !strings.Contains(missing, "modprobe -a nft_fwd_netdev") {
		t.Errorf("%q has no remedy", missing)
	}
	if other := lacks("fwd", "nft_fwd_netdev", unix.ENOMEM).Error(); strings.Contains(other, "modprobe") {
		t.Errorf("%q blames a module for a lack of memory", other)
	}
}

func TestTAPNameFitsTheKernel(t *testing.T) {
	for tun, want := range map[string]string{"pemi0": "pemi0-eth", "fifteen-letters": "fifteen-let-eth"} {
		if got := tapName(tun); got != want {
			t.Errorf("tapName(%q) = %q, want %q", tun, got, want)
		}
	}
}
