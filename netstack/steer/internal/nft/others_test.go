package nft

import (
	"testing"

	"github.com/google/nftables/expr"
	"github.com/google/nftables/xt"
)

func FuzzReadsMAC(f *testing.F) {
	for e, want := range map[expr.Any]bool{
		&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseLLHeader, Offset: 6, Len: 6}:       true,
		&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseNetworkHeader, Offset: 12, Len: 4}: false,
		&expr.Match{Name: "mac", Info: &xt.Unknown{0}}:                                          true,
		&expr.Match{Name: "comment", Info: &xt.Unknown{0}}:                                      false,
		&expr.Counter{}: false,
	} {
		encoded, err := Exprs(e)[0]()
		if got := readsMAC(decode(encoded)); err != nil || got != want {
			f.Errorf("readsMAC(%+v) = %v (%v), want %v", e, got, err, want)
		}
		f.Add(encoded)
	}
	f.Fuzz(func(t *testing.T, encoded []byte) {
		if expression := decode(encoded); readsMAC(expression) && len(expression) == 0 {
			t.Error("an empty expression reads a MAC address")
		}
	})
}
