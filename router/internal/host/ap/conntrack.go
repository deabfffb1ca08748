package ap

import (
	"errors"
	"fmt"
	"io/fs"
	"net/netip"

	"github.com/ti-mo/conntrack"
)

// forgetUntranslated deletes the kernel's entries for clients' flows that left without NAT and got no
// answer. NAT is decided by a flow's first packet, so they would stay dead for as long as the client tries.
func forgetUntranslated(subnet netip.Prefix) error {
	conn, err := conntrack.Dial(nil)
	if err != nil {
		return fmt.Errorf("conntrack: %w", err)
	}
	defer conn.Close()
	flows, err := conn.Dump(nil)
	for _, f := range flows {
		client, peer := f.TupleOrig.IP.SourceAddress, f.TupleReply.IP.SourceAddress
		if f.Status.SeenReply() || f.Status.SrcNAT() || !subnet.Contains(client) || subnet.Contains(peer) || !peer.IsGlobalUnicast() {
			continue
		}
		if deleteErr := conn.Delete(f); err == nil && !errors.Is(deleteErr, fs.ErrNotExist) {
			err = deleteErr
		}
	}
	return err
}
