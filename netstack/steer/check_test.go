package steer

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestOldKernelsAreTurnedAway(t *testing.T) {
	for release, old := range map[string]bool{
		"4.19.0-27-arm64": true, "5.15.84-v8+": true, "5.16.0": false, "6.1.0-rpi7-rpi-v8": false, "10.2": false, "odd": false,
	} {
		if err := checkRelease(release); (err != nil) != old {
			t.Errorf("checkRelease(%q) = %v", release, err)
		}
	}
}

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
