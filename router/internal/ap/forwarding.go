package ap

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

const (
	sysctlRoot       = "/proc/sys/net/ipv4"
	forwardingSwitch = "ip_forward"
)

// A sysctl is a key below sysctlRoot, and its value.
type sysctl struct{ Key, Value string }

// forwardingState returns, in the order in which to restore them, the values that
// the kernel overwrites when forwarding is switched. It also lists the
// interfaces that do not forward yet.
func forwardingState() (saved []sysctl, notForwarding []string) {
	keys := []string{forwardingSwitch, "conf/all/accept_redirects"}
	entries, _ := os.ReadDir(filepath.Join(sysctlRoot, "conf"))
	for _, entry := range entries {
		name := entry.Name()
		key := filepath.Join("conf", name, "forwarding")
		switch {
		case readSysctl(key) != "0":
			keys = append(keys, key)
		case name != "all" && name != "default" && name != "lo":
			notForwarding = append(notForwarding, name)
		}
	}
	for _, key := range keys {
		saved = append(saved, sysctl{key, readSysctl(key)})
	}
	return saved, notForwarding
}

func readSysctl(key string) string {
	value, _ := os.ReadFile(filepath.Join(sysctlRoot, key))
	return strings.TrimSpace(string(value))
}

// writeSysctl passes over the key of an interface that has gone.
func writeSysctl(key, value string) error {
	err := os.WriteFile(filepath.Join(sysctlRoot, key), []byte(value), 0)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("cannot set forwarding: %w", err)
	}
	return nil
}
