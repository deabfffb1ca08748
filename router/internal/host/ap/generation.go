package ap

import (
	"encoding/binary"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// generation counts the transactions that have changed the host's nftables. It is zero if unknown.
func generation() (id uint32) {
	const headerSize = 4 // struct nfgenmsg
	conn, err := netlink.Dial(unix.NETLINK_NETFILTER, nil)
	if err != nil {
		return 0
	}
	defer conn.Close()
	answers, err := conn.Execute(netlink.Message{
		Header: netlink.Header{Type: unix.NFNL_SUBSYS_NFTABLES<<8 | unix.NFT_MSG_GETGEN, Flags: netlink.Request},
		Data:   make([]byte, headerSize),
	})
	if err != nil || len(answers) == 0 || len(answers[0].Data) < headerSize {
		return 0
	}
	attributes, err := netlink.NewAttributeDecoder(answers[0].Data[headerSize:])
	for err == nil && attributes.Next() {
		if attributes.ByteOrder = binary.BigEndian; attributes.Type() == unix.NFTA_GEN_ID {
			id = attributes.Uint32()
		}
	}
	return id
}
