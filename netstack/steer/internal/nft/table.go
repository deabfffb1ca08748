// Package nft keeps one nftables table of the netdev family.
//
// Expressions are encoded by github.com/google/nftables. Its connection is not
// used because it can express neither a table owned by a socket nor the fwd
// statement, and steering rests on both.
package nft

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

const (
	tableOwned   = 0x2 // NFT_TABLE_F_OWNER
	replyTimeout = 10 * time.Second
	// The kernel takes a transaction as one datagram.
	sendBuffer = 4 << 20
)

// Presence says whether the table exists, and whose it is.
type Presence int

// A table is Owned while the socket that made it is open.
const (
	Missing Presence = iota
	Unowned
	Owned
)

// Table is a connection to nftables that acts on one table. It must be used by
// one goroutine at a time.
type Table struct {
	name string
	conn *netlink.Conn
}

// Open connects in the calling thread's network namespace and changes nothing.
func Open(name string) (*Table, error) {
	conn, err := netlink.Dial(unix.NETLINK_NETFILTER, nil)
	if err != nil {
		return nil, err
	}
	// Both are improvements that the kernel may refuse.
	_ = conn.SetWriteBuffer(sendBuffer)
	_ = conn.SetOption(netlink.CapAcknowledge, true)
	return &Table{name: name, conn: conn}, nil
}

// Close ends the connection, upon which the kernel removes an owned table.
func (t *Table) Close() error { return t.conn.Close() }

// Presence looks the table up.
func (t *Table) Presence() (Presence, error) {
	tables, err := t.dump(unix.NFT_MSG_GETTABLE, unix.NFPROTO_NETDEV)
	for _, table := range tables {
		switch {
		case table.text(unix.NFTA_TABLE_NAME) != t.name:
		case table.number(unix.NFTA_TABLE_FLAGS)&tableOwned != 0:
			return Owned, nil
		default:
			return Unowned, nil
		}
	}
	return Missing, err
}

// Chains names the table's chains. The kernel may remove a chain with its device.
func (t *Table) Chains() ([]string, error) {
	chains, err := t.dump(unix.NFT_MSG_GETCHAIN, unix.NFPROTO_NETDEV)
	var names []string
	for _, chain := range chains {
		if chain.text(unix.NFTA_CHAIN_TABLE) == t.name {
			names = append(names, chain.text(unix.NFTA_CHAIN_NAME))
		}
	}
	return names, err
}

// Commit applies a batch whole or not at all.
func (t *Table) Commit(b *Batch) error {
	if b.err != nil || len(b.messages) == 0 {
		return b.err
	}
	// Failures are always answered, so one acknowledgement is enough, and a
	// long batch cannot overflow the socket with them.
	b.messages[len(b.messages)-1].Header.Flags |= netlink.Acknowledge
	messages := append([]netlink.Message{batchEdge(unix.NFNL_MSG_BATCH_BEGIN)}, b.messages...)
	if _, err := t.conn.SendMessages(append(messages, batchEdge(unix.NFNL_MSG_BATCH_END))); err != nil {
		return err
	}
	if err := t.conn.SetReadDeadline(time.Now().Add(replyTimeout)); err != nil {
		return err
	}
	_, err := t.conn.Receive()
	if err != nil {
		t.discardReplies()
	}
	return err
}

// discardReplies drops the further errors of a failed batch. The kernel has
// queued them all by the time that sending returns.
func (t *Table) discardReplies() {
	raw, err := t.conn.SyscallConn()
	if err != nil {
		return
	}
	_ = raw.Control(func(fd uintptr) {
		for {
			_, _, err := unix.Recvfrom(int(fd), make([]byte, 1), unix.MSG_DONTWAIT)
			if err != nil && !errors.Is(err, unix.ENOBUFS) {
				return
			}
		}
	})
}

func (t *Table) dump(kind int, family byte) ([]object, error) {
	if err := t.conn.SetReadDeadline(time.Now().Add(replyTimeout)); err != nil {
		return nil, err
	}
	replies, err := t.conn.Execute(message(kind, family, netlink.Dump, nil))
	if err != nil {
		return nil, err
	}
	objects := make([]object, 0, len(replies))
	for _, reply := range replies {
		if len(reply.Data) < 4 {
			return nil, fmt.Errorf("nftables reply of %d bytes", len(reply.Data))
		}
		objects = append(objects, decode(reply.Data[4:]))
	}
	return objects, nil
}

func message(kind int, family byte, flags netlink.HeaderFlags, attributes []byte) netlink.Message {
	return netlink.Message{
		Header: netlink.Header{
			Type:  netlink.HeaderType(unix.NFNL_SUBSYS_NFTABLES<<8 | kind),
			Flags: netlink.Request | flags,
		},
		Data: append([]byte{family, unix.NFNETLINK_V0, 0, 0}, attributes...),
	}
}

func batchEdge(kind netlink.HeaderType) netlink.Message {
	return netlink.Message{
		Header: netlink.Header{Type: kind, Flags: netlink.Request},
		Data:   []byte{unix.AF_UNSPEC, unix.NFNETLINK_V0, 0, unix.NFNL_SUBSYS_NFTABLES},
	}
}

// object is the attributes of something that the kernel listed.
type object []netlink.Attribute

func decode(b []byte) object {
	attributes, _ := netlink.UnmarshalAttributes(b) // malformed reads as empty
	return attributes
}

func (o object) bytes(kind uint16) []byte {
	for _, a := range o {
		if a.Type&^(unix.NLA_F_NESTED|unix.NLA_F_NET_BYTEORDER) == kind {
			return a.Data
		}
	}
	return nil
}

func (o object) text(kind uint16) string { return unix.ByteSliceToString(o.bytes(kind)) }

func (o object) number(kind uint16) uint32 {
	if b := o.bytes(kind); len(b) == 4 {
		return binary.BigEndian.Uint32(b)
	}
	return 0
}
