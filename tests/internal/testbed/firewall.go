package testbed

import (
	"fmt"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/binaryutil"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// FirewallTable is the router's own inet table. Its chains are "input",
// "forward" and "postrouting".
const FirewallTable = "host"

// Nftables returns a connection to the host's rule set.
func (h *Host) Nftables() (*nftables.Conn, error) {
	return nftables.New(nftables.WithNetNSFd(int(h.Namespace)))
}

// InstallFirewall gives the router a home gateway's rules: drop by default, let
// the LAN out and its answers back in, and masquerade both families.
func (b *Testbed) InstallFirewall() error {
	conn, err := b.Router.Nftables()
	if err != nil {
		return err
	}
	table := conn.AddTable(&nftables.Table{Family: nftables.TableFamilyINet, Name: FirewallTable})
	filter := func(name string, hook *nftables.ChainHook, accepted ...[]expr.Any) {
		chain := conn.AddChain(&nftables.Chain{
			Table: table, Name: name, Type: nftables.ChainTypeFilter,
			Hooknum: hook, Priority: nftables.ChainPriorityFilter, Policy: new(nftables.ChainPolicyDrop),
		})
		for _, match := range accepted {
			conn.AddRule(&nftables.Rule{Table: table, Chain: chain, Exprs: append(match, &expr.Verdict{Kind: expr.VerdictAccept})})
		}
	}
	fromLAN, toWAN := metaIs(expr.MetaKeyIIFNAME, LANInterface+"\x00"), metaIs(expr.MetaKeyOIFNAME, WANInterface+"\x00")
	filter("input", nftables.ChainHookInput, established(), fromLAN, metaIs(expr.MetaKeyIIFNAME, UnderlayInterface+"\x00"),
		metaIs(expr.MetaKeyIIFNAME, "lo\x00"), metaIs(expr.MetaKeyL4PROTO, string(rune(unix.IPPROTO_ICMPV6))))
	filter("forward", nftables.ChainHookForward, established(), slices.Concat(fromLAN, toWAN))
	nat := conn.AddChain(&nftables.Chain{
		Table: table, Name: "postrouting", Type: nftables.ChainTypeNAT,
		Hooknum: nftables.ChainHookPostrouting, Priority: nftables.ChainPriorityNATSource,
	})
	conn.AddRule(&nftables.Rule{Table: table, Chain: nat, Exprs: append(toWAN, &expr.Masq{})})
	if err := conn.Flush(); err != nil {
		return fmt.Errorf("install the router's firewall (it needs nf_tables with NAT): %w", err)
	}
	return nil
}

func metaIs(key expr.MetaKey, value string) []expr.Any {
	return []expr.Any{
		&expr.Meta{Key: key, Register: 1},
		&expr.Cmp{Op: expr.CmpOpEq, Register: 1, Data: []byte(value)},
	}
}

func established() []expr.Any {
	states, none := binaryutil.NativeEndian.PutUint32(expr.CtStateBitESTABLISHED|expr.CtStateBitRELATED), make([]byte, 4)
	return []expr.Any{
		&expr.Ct{Key: expr.CtKeySTATE, Register: 1},
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 4, Mask: states, Xor: none},
		&expr.Cmp{Op: expr.CmpOpNeq, Register: 1, Data: none},
	}
}
