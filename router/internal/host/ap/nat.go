package ap

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"reflect"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/binaryutil"
	"github.com/google/nftables/expr"
	"github.com/sirupsen/logrus"
	"golang.org/x/sys/unix"
)

const statusDNAT = 1 << 5 // IPS_DST_NAT

// ruleSet is what our table of one address family is made from.
type ruleSet struct {
	lan    string
	subnet netip.Prefix
	// sealed names the interfaces that forward only for our sake, and so may start no
	// connection through this host.
	sealed []string
	// closed lets nothing out of the LAN.
	closed bool
}

// installed is a table as we last wrote it.
type installed struct {
	from   ruleSet
	groups map[string]uint32
	// listing is how the kernel gave it back, which shows if anyone has since changed it
	// or loaded a saved one.
	listing []*nftables.Rule
	// sweeps is how often we are yet to look for flows that began without it.
	sweeps int
}

// ensure makes the kernel's table equal r.
func (last *installed) ensure(r ruleSet, log logrus.FieldLogger) error {
	groups, marked, err := mark(append([]string{r.lan}, r.sealed...))
	if err != nil {
		return err
	}
	now := installed{r, groups, r.list(), last.sweeps}
	stale := now.listing == nil || !reflect.DeepEqual(now, *last)
	if stale {
		before := generation()
		if err := r.install(groups); err != nil {
			return fmt.Errorf("cannot set up NAT, which needs the kernel's nft_masq, nft_chain_nat and nft_ct: %w", err)
		}
		// Another's change beside ours would pass for ours, so the next round starts afresh.
		if now.listing = r.list(); generation() != before+1 {
			now.listing = nil
		}
	}
	if stale || marked {
		// The second, which our own change brings about, finds the packets that were on their way.
		now.sweeps = 2
	}
	if now.sweeps > 0 {
		now.sweeps--
		if err := forgetUntranslated(r.subnet); err != nil {
			log.WithError(err).Warn("flows that began while NAT was missing may stay dead")
		}
	}
	*last = now
	return nil
}

func table(ipv6 bool) *nftables.Table {
	if ipv6 {
		return &nftables.Table{Family: nftables.TableFamilyIPv6, Name: "pemi_ap"}
	}
	return &nftables.Table{Family: nftables.TableFamilyIPv4, Name: "pemi_ap"}
}

func (r ruleSet) chains() (nat, forward *nftables.Chain) {
	t := table(r.subnet.Addr().Is6())
	nat = &nftables.Chain{
		Table: t, Name: "postrouting", Type: nftables.ChainTypeNAT,
		Hooknum: nftables.ChainHookPostrouting, Priority: nftables.ChainPriorityNATSource,
	}
	forward = &nftables.Chain{
		Table: t, Name: "forward", Type: nftables.ChainTypeFilter,
		Hooknum: nftables.ChainHookForward, Priority: nftables.ChainPriorityFilter,
	}
	return nat, forward
}

// install replaces the table in one transaction. The masquerade names no uplink, so
// it follows the routes wherever they lead.
func (r ruleSet) install(groups map[string]uint32) error {
	nat, forward := r.chains()
	var conn nftables.Conn
	deleteTable(&conn, nat.Table)
	conn.AddTable(nat.Table)
	conn.AddChain(nat)
	conn.AddChain(forward)
	add := func(chain *nftables.Chain, parts ...[]expr.Any) {
		conn.AddRule(&nftables.Rule{Table: chain.Table, Chain: chain, Exprs: slices.Concat(parts...)})
	}
	const is, isNot = expr.CmpOpEq, expr.CmpOpNeq
	const in, out = expr.MetaKeyIIFNAME, expr.MetaKeyOIFNAME
	drop := []expr.Any{&expr.Verdict{Kind: expr.VerdictDrop}}
	uninvited := slices.Concat(
		lacks(expr.CtKeySTATE, expr.CtStateBitESTABLISHED|expr.CtStateBitRELATED),
		lacks(expr.CtKeySTATUS, statusDNAT))

	// Each rule asks for an interface's group, and so matches nothing in a saved copy.
	from := func(name string) []expr.Any {
		return append(device(in, is, name), inGroup(expr.MetaKeyIIFGROUP, groups[name])...)
	}
	toLAN := append(device(out, is, r.lan), inGroup(expr.MetaKeyOIFGROUP, groups[r.lan])...)

	add(nat, from(r.lan), source(is, r.subnet), device(out, isNot, r.lan), []expr.Any{&expr.Masq{}})
	// With br_netfilter, what a bridge passes among its ports comes by too.
	add(forward, from(r.lan), device(out, is, r.lan), []expr.Any{&expr.Verdict{Kind: expr.VerdictAccept}})
	add(forward, from(r.lan), source(isNot, r.subnet), drop)
	add(forward, device(in, isNot, r.lan), toLAN, uninvited, drop)
	for _, name := range without(r.sealed, r.lan) {
		add(forward, from(name), device(out, isNot, name), uninvited, drop)
	}
	if r.closed {
		add(forward, from(r.lan), drop)
	}
	add(forward, from(r.lan), clampMSS())
	add(forward, toLAN, clampMSS())
	return conn.Flush()
}

// list returns the rules that the kernel has, or none if a chain has lost all of its own.
func (r ruleSet) list() (all []*nftables.Rule) {
	nat, forward := r.chains()
	for _, chain := range []*nftables.Chain{nat, forward} {
		rules, _ := new(nftables.Conn).GetRules(chain.Table, chain)
		if len(rules) == 0 {
			return nil
		}
		all = append(all, rules...)
	}
	return all
}

// removeRules deletes the table if it is there, be it ours or a saved copy.
func removeRules(ipv6 bool) error {
	var conn nftables.Conn
	t := table(ipv6)
	// A kernel without nftables, or without this family, has no such table either.
	if _, err := conn.ListTableOfFamily(t.Name, t.Family); errors.Is(err, fs.ErrPermission) {
		return err
	} else if err != nil {
		return nil //nolint:nilerr // there is no such table
	}
	deleteTable(&conn, t)
	return conn.Flush()
}

// deleteTable adds the table first, since deleting a missing one is an error.
func deleteTable(conn *nftables.Conn, t *nftables.Table) {
	conn.AddTable(t)
	conn.DelTable(t)
}

// clampMSS lowers a SYN's segment size to what the routes carry, for where the ICMP
// messages that would say so do not get through.
func clampMSS() []expr.Any {
	const flagsOffset, syn, optionMSS = 13, 0x02, 2
	return []expr.Any{
		&expr.Meta{Key: expr.MetaKeyL4PROTO, Register: 1}, &expr.Cmp{Register: 1, Data: []byte{unix.IPPROTO_TCP}},
		&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseTransportHeader, Offset: flagsOffset, Len: 1},
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 1, Mask: []byte{syn}, Xor: []byte{0}},
		&expr.Cmp{Op: expr.CmpOpNeq, Register: 1, Data: []byte{0}},
		&expr.Rt{Register: 1, Key: expr.RtTCPMSS},
		&expr.Byteorder{SourceRegister: 1, DestRegister: 1, Op: expr.ByteorderHton, Len: 2, Size: 2},
		&expr.Exthdr{SourceRegister: 1, Op: expr.ExthdrOpTcpopt, Type: optionMSS, Offset: 2, Len: 2},
	}
}

func device(key expr.MetaKey, op expr.CmpOp, name string) []expr.Any {
	padded := make([]byte, unix.IFNAMSIZ)
	copy(padded, name)
	return []expr.Any{&expr.Meta{Key: key, Register: 1}, &expr.Cmp{Op: op, Register: 1, Data: padded}}
}

func inGroup(key expr.MetaKey, group uint32) []expr.Any {
	return []expr.Any{&expr.Meta{Key: key, Register: 1}, &expr.Cmp{Register: 1, Data: binaryutil.NativeEndian.PutUint32(group)}}
}

func source(op expr.CmpOp, subnet netip.Prefix) []expr.Any {
	const ipv4Offset, ipv6Offset = 12, 8
	addr := subnet.Masked().Addr()
	load := &expr.Payload{DestRegister: 1, Base: expr.PayloadBaseNetworkHeader, Offset: ipv4Offset, Len: uint32(addr.BitLen() / 8)}
	if addr.Is6() {
		load.Offset = ipv6Offset
	}
	return masked(load, net.CIDRMask(subnet.Bits(), addr.BitLen()), op, addr.AsSlice())
}

func lacks(key expr.CtKey, bits uint32) []expr.Any {
	return masked(&expr.Ct{Key: key, Register: 1}, binaryutil.NativeEndian.PutUint32(bits), expr.CmpOpEq, make([]byte, 4))
}

func masked(load expr.Any, mask []byte, op expr.CmpOp, want []byte) []expr.Any {
	return []expr.Any{
		load,
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: uint32(len(mask)), Mask: mask, Xor: make([]byte, len(mask))},
		&expr.Cmp{Op: op, Register: 1, Data: want},
	}
}
