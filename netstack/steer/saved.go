package steer

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// `nft list ruleset` cannot be made to leave our table out, and `nft -f` refuses
// the whole of a file that has it: nobody else may write to an owned table, and
// most kernels hook no chain to a device that is missing. A host that boots from
// such a file has no firewall, so we say so in the listing and look for the file.

const (
	// tableComment stands at the top of the table's listing. nft allows 128 bytes.
	tableComment = "Delete this table from a saved rule set, or nft -f will refuse the whole file. pemi-router makes it afresh."
	listingStart = "table netdev " + tableName + " {"
)

// firewallFiles are where distributions keep the rule set that they load at boot.
var firewallFiles = []string{
	"/etc/nftables.conf", "/etc/sysconfig/nftables.conf", "/etc/nftables.nft",
	"/etc/nftables/*.nft", "/etc/nftables/*.conf", "/etc/nftables.d/*.nft", "/etc/nftables.d/*.conf",
}

// savedFiles remembers which versions of files list our table, since a rule set
// with a block list can be large.
type savedFiles map[fileVersion]bool

type fileVersion struct {
	path     string
	size     int64
	modified time.Time
}

// find returns the files that match a pattern and list our table.
func (s *savedFiles) find(patterns []string) (found []string) {
	before := *s
	*s = savedFiles{}
	for _, pattern := range patterns {
		paths, _ := filepath.Glob(pattern) // fails only for a malformed pattern
		for _, path := range paths {
			info, err := os.Stat(path)
			if err != nil || !info.Mode().IsRegular() {
				continue
			}
			version := fileVersion{path, info.Size(), info.ModTime()}
			listed, known := before[version]
			if !known {
				file, err := os.Open(path)
				if err != nil {
					continue
				}
				listed = listsOurTable(file)
				_ = file.Close()
			}
			if (*s)[version] = listed; listed {
				found = append(found, path)
			}
		}
	}
	return found
}

func listsOurTable(r io.Reader) bool {
	lines := bufio.NewReader(r)
	for atLineStart := true; ; {
		part, err := lines.ReadSlice('\n')
		if atLineStart && bytes.HasPrefix(part, []byte(listingStart)) {
			return true
		}
		if atLineStart = err == nil; !atLineStart && !errors.Is(err, bufio.ErrBufferFull) {
			return false
		}
	}
}

func savedWarning(path string) Warning {
	quoted := "'" + strings.ReplaceAll(path, "'", `'\''`) + "'"
	return Warning{"saved-ruleset",
		fmt.Sprintf("%s has a copy of the router's table, so nft refuses the whole file, and a host that loads it at boot has no firewall", path),
		fmt.Sprintf("sudo sed --follow-symlinks -i.bak '/^%s/,/^}/d' %s", listingStart, quoted)}
}
