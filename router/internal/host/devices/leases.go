package lan

import (
	"bufio"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

const (
	maxLeaseFile = 4 << 20
	maxHostName  = 63 // a DNS label (RFC 1035, Section 2.3.4)
)

// leaseFiles match where dnsmasq keeps its leases: on Debian and under RaspAP, on
// Fedora, and under NetworkManager.
var leaseFiles = []string{
	"/var/lib/misc/dnsmasq.leases",
	"/var/lib/dnsmasq/dnsmasq.leases",
	"/var/lib/NetworkManager/dnsmasq-*.leases",
}

// LeasedNames maps addresses to the names that their holders gave, which are untrusted
// text. Our own lease file wins over the host's, and unreadable ones are passed over.
func LeasedNames(now time.Time, ownFile string) map[string]string {
	var paths []string
	for _, pattern := range leaseFiles {
		matches, _ := filepath.Glob(pattern)
		paths = append(paths, matches...)
	}
	names := map[string]string{}
	for _, path := range append(paths, ownFile) {
		if file, err := os.Open(path); err == nil {
			parseLeases(io.LimitReader(file, maxLeaseFile), now, names)
			_ = file.Close()
		}
	}
	return names
}

// parseLeases reads lines of "expiry hardware-address address name client-id". An
// expiry of 0 means never, and a name of * means none.
func parseLeases(r io.Reader, now time.Time, names map[string]string) {
	for lines := bufio.NewScanner(r); lines.Scan(); {
		fields := strings.Fields(lines.Text())
		if len(fields) < 4 || fields[3] == "*" {
			continue
		}
		expiry, err := strconv.ParseInt(fields[0], 10, 64)
		if err != nil || expiry != 0 && expiry < now.Unix() {
			continue
		}
		if addr, err := netip.ParseAddr(fields[2]); err == nil {
			names[addr.String()] = fields[3][:min(len(fields[3]), maxHostName)]
		}
	}
}
