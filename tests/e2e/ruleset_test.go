package e2e

import (
	"net"
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/binaryutil"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// The host's own firewall, as its owner might write it.

// ruleOf is the expressions of an nftables rule, in parts.
func ruleOf(parts ...[]expr.Any) []expr.Any { return slices.Concat(parts...) }

var (
	thenAccept     = []expr.Any{&expr.Verdict{Kind: expr.VerdictAccept}}
	thenDrop       = []expr.Any{&expr.Verdict{Kind: expr.VerdictDrop}}
	thenReject     = []expr.Any{&expr.Reject{Type: unix.NFT_REJECT_ICMPX_UNREACH, Code: unix.NFT_REJECT_ICMPX_PORT_UNREACH}}
	thenMasquerade = []expr.Any{&expr.Masq{}}
	thenCount      = []expr.Any{&expr.Counter{}}
	ifUDP          = ifMeta(expr.MetaKeyL4PROTO, []byte{unix.IPPROTO_UDP})
)

func ifEqual(load expr.Any, value []byte) []expr.Any {
	return []expr.Any{load, &expr.Cmp{Op: expr.CmpOpEq, Register: 1, Data: value}}
}

func ifMeta(key expr.MetaKey, value []byte) []expr.Any {
	return ifEqual(&expr.Meta{Key: key, Register: 1}, value)
}

func ifField(base expr.PayloadBase, offset uint32, value []byte) []expr.Any {
	return ifEqual(&expr.Payload{DestRegister: 1, Base: base, Offset: offset, Len: uint32(len(value))}, value)
}

func ifIn(name string) []expr.Any  { return ifMeta(expr.MetaKeyIIFNAME, []byte(name+"\x00")) }
func ifOut(name string) []expr.Any { return ifMeta(expr.MetaKeyOIFNAME, []byte(name+"\x00")) }

func nfFamily(addr netip.Addr) byte {
	return byFamily[byte](addr.Is6(), unix.NFPROTO_IPV4, unix.NFPROTO_IPV6)
}

// ifSource matches an address, or a prefix of whole bytes.
func ifSource(addr netip.Addr, bits int) []expr.Any {
	return ruleOf(ifMeta(expr.MetaKeyNFPROTO, []byte{nfFamily(addr)}),
		ifField(expr.PayloadBaseNetworkHeader, byFamily[uint32](addr.Is6(), 12, 8), addr.AsSlice()[:bits/8]))
}

func ifFrom(addr netip.Addr) []expr.Any { return ifSource(addr, addr.BitLen()) }

func ifToPort(port uint16) []expr.Any {
	return ruleOf(ifUDP, ifField(expr.PayloadBaseTransportHeader, 2, binaryutil.BigEndian.PutUint16(port)))
}

func ifMAC(mac net.HardwareAddr) []expr.Any { return ifField(expr.PayloadBaseLLHeader, 6, mac) }

func ifState(states uint32) []expr.Any {
	none := make([]byte, 4)
	return []expr.Any{
		&expr.Ct{Key: expr.CtKeySTATE, Register: 1},
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 4, Mask: binaryutil.NativeEndian.PutUint32(states), Xor: none},
		&expr.Cmp{Op: expr.CmpOpNeq, Register: 1, Data: none},
	}
}

var ifEstablished = ifState(expr.CtStateBitESTABLISHED | expr.CtStateBitRELATED)

func thenSet(key expr.MetaKey, value uint32) []expr.Any {
	return []expr.Any{
		&expr.Immediate{Register: 1, Data: binaryutil.NativeEndian.PutUint32(value)},
		&expr.Meta{Key: key, SourceRegister: true, Register: 1},
	}
}

func thenTranslate(kind expr.NATType, to netip.AddrPort) []expr.Any {
	return []expr.Any{
		&expr.Immediate{Register: 1, Data: to.Addr().AsSlice()},
		&expr.Immediate{Register: 2, Data: binaryutil.BigEndian.PutUint16(to.Port())},
		&expr.NAT{Type: kind, Family: uint32(nfFamily(to.Addr())), RegAddrMin: 1, RegProtoMin: 2, Specified: true},
	}
}

// hookAt is where a chain sits.
type hookAt struct {
	family   nftables.TableFamily
	kind     nftables.ChainType
	hook     *nftables.ChainHook
	priority *nftables.ChainPriority
	device   string
}

func filterAt(hook *nftables.ChainHook) hookAt {
	return hookAt{nftables.TableFamilyINet, nftables.ChainTypeFilter, hook, nftables.ChainPriorityFilter, ""}
}

func deviceFilterAt(hook *nftables.ChainHook, device string) hookAt {
	return hookAt{nftables.TableFamilyNetdev, nftables.ChainTypeFilter, hook, nftables.ChainPriorityRaw, device}
}

var (
	atPrerouting = filterAt(nftables.ChainHookPrerouting)
	atInput      = filterAt(nftables.ChainHookInput)
	atForward    = filterAt(nftables.ChainHookForward)
	atLANIngress = deviceFilterAt(nftables.ChainHookIngress, lanName)
	atLANEgress  = deviceFilterAt(nftables.ChainHookEgress, lanName)
	atDNAT       = hookAt{nftables.TableFamilyINet, nftables.ChainTypeNAT, nftables.ChainHookPrerouting, nftables.ChainPriorityNATDest, ""}
	// atSNAT comes before the testbed's masquerade.
	atSNAT = hookAt{nftables.TableFamilyINet, nftables.ChainTypeNAT, nftables.ChainHookPostrouting, nftables.ChainPriorityRef(99), ""}
)

func (n *network) changeRules(change func(*nftables.Conn)) {
	n.t.Helper()
	noError(n.t, n.tryRules(change))
}

func (n *network) tryRules(change func(*nftables.Conn)) error {
	conn, err := n.Router.Nftables()
	if err != nil {
		return err
	}
	change(conn)
	return conn.Flush()
}

// hostChain is a chain of the router's host, alone in a table of the same name.
type hostChain struct {
	n     *network
	chain *nftables.Chain
}

func (n *network) addChain(name string, at hookAt, rules ...[]expr.Any) hostChain {
	n.t.Helper()
	c, err := n.tryChain(name, at, rules...)
	noError(n.t, err)
	return c
}

func (n *network) tryChain(name string, at hookAt, rules ...[]expr.Any) (hostChain, error) {
	table := &nftables.Table{Family: at.family, Name: name}
	chain := &nftables.Chain{Table: table, Name: name, Type: at.kind, Hooknum: at.hook, Priority: at.priority, Device: at.device}
	return hostChain{n, chain}, n.tryRules(func(conn *nftables.Conn) {
		conn.AddTable(table)
		conn.AddChain(chain)
		for _, rule := range rules {
			conn.AddRule(&nftables.Rule{Table: table, Chain: chain, Exprs: rule})
		}
	})
}

func (c hostChain) remove() {
	c.n.t.Helper()
	c.n.changeRules(func(conn *nftables.Conn) { conn.DelTable(c.chain.Table) })
}

// counted sums the packets of the chain's counters.
func (c hostChain) counted() (packets int) {
	c.n.t.Helper()
	conn, err := c.n.Router.Nftables()
	noError(c.n.t, err)
	rules, err := conn.GetRules(c.chain.Table, c.chain)
	noError(c.n.t, err)
	for _, rule := range rules {
		for _, e := range rule.Exprs {
			if counter, ok := e.(*expr.Counter); ok {
				packets += int(counter.Packets)
			}
		}
	}
	return packets
}

// allow adds a rule that accepts to a chain of the testbed's firewall.
func (n *network) allow(chain string, match []expr.Any) {
	n.t.Helper()
	table := &nftables.Table{Family: nftables.TableFamilyINet, Name: testbed.FirewallTable}
	n.changeRules(func(conn *nftables.Conn) {
		conn.AddRule(&nftables.Rule{Table: table, Chain: &nftables.Chain{Name: chain}, Exprs: ruleOf(match, thenAccept)})
	})
}

func (n *network) allowFrom(name string) {
	n.t.Helper()
	n.allow("input", ifIn(name))
	n.allow("forward", ifIn(name))
}
