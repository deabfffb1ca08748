package lan

import (
	"bufio"
	"io"
	"net"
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

// A Lease is one that has not run out.
type Lease struct {
	// MAC is empty in a lease of DHCPv6.
	MAC     string
	Address netip.Addr
	// Name is what its holder gave, which is untrusted text.
	Name string
}

// Leases returns those of the host's own dnsmasq, and then those in the files.
func Leases(now time.Time, files ...string) (leases []Lease) {
	var paths []string
	for _, pattern := range leaseFiles {
		matches, _ := filepath.Glob(pattern)
		paths = append(paths, matches...)
	}
	for _, path := range append(paths, files...) {
		leases = append(leases, ReadLeases(now, path)...)
	}
	return leases
}

// ReadLeases finds none in a file that cannot be read.
func ReadLeases(now time.Time, path string) []Lease {
	file, err := os.Open(path)
	if err != nil {
		return nil
	}
	defer file.Close()
	return parseLeases(io.LimitReader(file, maxLeaseFile), now)
}

// parseLeases reads lines of "expiry hardware-address address name client-id". An
// expiry of 0 means never, and a name of * means none.
func parseLeases(r io.Reader, now time.Time) (leases []Lease) {
	for lines := bufio.NewScanner(r); lines.Scan(); {
		fields := strings.Fields(lines.Text())
		if len(fields) < 4 {
			continue
		}
		expiry, expiryErr := strconv.ParseInt(fields[0], 10, 64)
		addr, addrErr := netip.ParseAddr(fields[2])
		if expiryErr != nil || addrErr != nil || expiry != 0 && expiry < now.Unix() {
			continue
		}
		lease := Lease{Address: addr}
		if mac, err := net.ParseMAC(fields[1]); err == nil && addr.Is4() {
			lease.MAC = mac.String()
		}
		if name := fields[3]; name != "*" {
			lease.Name = name[:min(len(name), maxHostName)]
		}
		leases = append(leases, lease)
	}
	return leases
}
