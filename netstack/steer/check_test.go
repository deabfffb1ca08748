package steer

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestMissingFeatureNamesItsModule(t *testing.T) {
	missing := lacks("clsact", "sch_ingress", fmt.Errorf("netlink receive: %w", unix.ENOENT)).Error()
	if !strings.Contains(missing, "modprobe -a sch_ingress") {
		t.Errorf("%q has no remedy", missing)
	}
	if other := lacks("clsact", "sch_ingress", unix.ENOMEM).Error(); strings.Contains(other, "modprobe") {
		t.Errorf("%q blames a module for a lack of memory", other)
	}
}
