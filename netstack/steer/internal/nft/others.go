package nft

import "golang.org/x/sys/unix"

const flowtableTable = 1 // NFTA_FLOWTABLE_TABLE

// FlowtableOwner names a table that offloads flows, or is empty.
func (t *Table) FlowtableOwner() (string, error) {
	flowtables, err := t.dump(unix.NFT_MSG_GETFLOWTABLE, unix.NFPROTO_UNSPEC)
	if len(flowtables) == 0 {
		return "", err
	}
	return flowtables[0].text(flowtableTable), nil
}

// MACReader names another table with a rule that may read a packet's Ethernet
// header, or is empty.
func (t *Table) MACReader() (string, error) {
	rules, err := t.dump(unix.NFT_MSG_GETRULE, unix.NFPROTO_UNSPEC)
	for _, rule := range rules {
		table := rule.text(unix.NFTA_RULE_TABLE)
		if table == t.name {
			continue
		}
		for _, item := range decode(rule.bytes(unix.NFTA_RULE_EXPRESSIONS)) {
			if readsMAC(decode(item.Data)) {
				return table, nil
			}
		}
	}
	return "", err
}

func readsMAC(expression object) bool {
	data := decode(expression.bytes(unix.NFTA_EXPR_DATA))
	switch expression.text(unix.NFTA_EXPR_NAME) {
	case "payload":
		return data.number(unix.NFTA_PAYLOAD_BASE) == unix.NFT_PAYLOAD_LL_HEADER
	case "match":
		name := data.text(unix.NFTA_MATCH_NAME)
		return name == "mac" || name == "eui64" || name == "set" || name == "bpf"
	}
	return false
}
