package ap

import (
	"net"
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/binaryutil"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

const (
	ipv4SourceOffset = 12
	statusDNAT       = 1 << 5 // IPS_DST_NAT
)

var (
	table    = &nftables.Table{Family: nftables.TableFamilyIPv4, Name: "pemi_ap"}
	natChain = &nftables.Chain{
		Table: table, Name: "postrouting", Type: nftables.ChainTypeNAT,
		Hooknum: nftables.ChainHookPostrouting, Priority: nftables.ChainPriorityNATSource,
	}
	forwardChain = &nftables.Chain{
		Table: table, Name: "forward", Type: nftables.ChainTypeFilter,
		Hooknum: nftables.ChainHookForward, Priority: nftables.ChainPriorityFilter,
	}
)

// installRules replaces our table in one transaction. The masquerade names no
// uplink, so it follows the routes wherever they lead. Sealed interfaces forwarded
// nothing before we came, and may start no connection through this host now.
func installRules(lan string, subnet netip.Prefix, sealed []string) error {
	var conn nftables.Conn
	deleteTable(&conn)
	conn.AddTable(table)
	conn.AddChain(natChain)
	conn.AddChain(forwardChain)
	add := func(chain *nftables.Chain, parts ...[]expr.Any) {
		conn.AddRule(&nftables.Rule{Table: table, Chain: chain, Exprs: slices.Concat(parts...)})
	}
	const is, isNot = expr.CmpOpEq, expr.CmpOpNeq
	const in, out = expr.MetaKeyIIFNAME, expr.MetaKeyOIFNAME
	drop := []expr.Any{&expr.Verdict{Kind: expr.VerdictDrop}}
	uninvited := slices.Concat(
		lacks(expr.CtKeySTATE, expr.CtStateBitESTABLISHED|expr.CtStateBitRELATED),
		lacks(expr.CtKeySTATUS, statusDNAT))

	add(natChain, source(is, subnet), device(out, isNot, lan), []expr.Any{&expr.Masq{}})
	add(forwardChain, device(in, is, lan), source(isNot, subnet), drop)
	add(forwardChain, device(in, isNot, lan), device(out, is, lan), uninvited, drop)
	for _, name := range sealed {
		if name != lan {
			add(forwardChain, device(in, is, name), uninvited, drop)
		}
	}
	return conn.Flush()
}

func rulesInstalled() bool {
	rules, err := new(nftables.Conn).GetRules(table, natChain)
	return err == nil && len(rules) > 0
}

func removeRules() error {
	var conn nftables.Conn
	deleteTable(&conn)
	return conn.Flush()
}

// deleteTable adds the table first, since deleting a missing one is an error.
func deleteTable(conn *nftables.Conn) {
	conn.AddTable(table)
	conn.DelTable(table)
}

func device(key expr.MetaKey, op expr.CmpOp, name string) []expr.Any {
	padded := make([]byte, unix.IFNAMSIZ)
	copy(padded, name)
	return []expr.Any{&expr.Meta{Key: key, Register: 1}, &expr.Cmp{Op: op, Register: 1, Data: padded}}
}

func source(op expr.CmpOp, subnet netip.Prefix) []expr.Any {
	load := &expr.Payload{DestRegister: 1, Base: expr.PayloadBaseNetworkHeader, Offset: ipv4SourceOffset, Len: 4}
	return masked(load, net.CIDRMask(subnet.Bits(), 32), op, subnet.Addr().AsSlice())
}

func lacks(key expr.CtKey, bits uint32) []expr.Any {
	return masked(&expr.Ct{Key: key, Register: 1}, binaryutil.NativeEndian.PutUint32(bits), expr.CmpOpEq, make([]byte, 4))
}

func masked(load expr.Any, mask []byte, op expr.CmpOp, want []byte) []expr.Any {
	return []expr.Any{
		load,
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 4, Mask: mask, Xor: make([]byte, 4)},
		&expr.Cmp{Op: op, Register: 1, Data: want},
	}
}
