package nft

import (
	"github.com/google/nftables/expr"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// Rule is a run of expressions, which ends at the first that does not match.
// Join rules with [slices.Concat].
type Rule []func() ([]byte, error)

// Exprs makes a rule of expressions.
func Exprs(expressions ...expr.Any) Rule {
	rule := make(Rule, len(expressions))
	for i, e := range expressions {
		rule[i] = func() ([]byte, error) { return expr.Marshal(unix.NFPROTO_NETDEV, e) }
	}
	return rule
}

// Forward is the statement "fwd ip to ADDRESS device DEVICE", with its operands
// in registers. It takes one off the hop limit and builds a new link header.
func Forward(family byte, addressRegister, deviceRegister uint32) Rule {
	return Rule{func() ([]byte, error) {
		e := newEncoder()
		e.String(unix.NFTA_EXPR_NAME, "fwd")
		e.Nested(unix.NFTA_EXPR_DATA, func(e *netlink.AttributeEncoder) error {
			const address, protocol = 2, 3 // NFTA_FWD_SREG_ADDR, NFTA_FWD_NFPROTO
			e.Uint32(unix.NFTA_FWD_SREG_DEV, deviceRegister)
			e.Uint32(address, addressRegister)
			e.Uint32(protocol, uint32(family))
			return nil
		})
		return e.Encode()
	}}
}
