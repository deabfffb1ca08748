package steer

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestIntervalsHoldExactlyTheirPrefixes(t *testing.T) {
	// Few distinct bytes make for overlaps, neighbours and both ends of the space.
	addr := rapid.Custom(func(t *rapid.T) netip.Addr {
		return netip.AddrFrom4([4]byte(rapid.SliceOfN(rapid.SampledFrom([]byte{0, 1, 2, 254, 255}), 4, 4).Draw(t, "bytes")))
	})
	prefix := rapid.Custom(func(t *rapid.T) netip.Prefix {
		return netip.PrefixFrom(addr.Draw(t, "addr"), rapid.IntRange(0, 32).Draw(t, "bits"))
	})
	rapid.Check(t, func(t *rapid.T) {
		prefixes := rapid.SliceOf(prefix).Draw(t, "prefixes")
		boundaries := intervals(prefixes)
		for i, b := range boundaries {
			if b.End != (i%2 == 1) || i > 0 && bytes.Compare(boundaries[i-1].Key, b.Key) >= 0 {
				t.Fatalf("%v do not ascend and alternate", boundaries)
			}
		}
		for _, a := range rapid.SliceOfN(addr, 20, 20).Draw(t, "addresses") {
			inside := false
			for _, b := range boundaries {
				if bytes.Compare(b.Key, a.AsSlice()) <= 0 {
					inside = !b.End
				}
			}
			if want := slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(a) }); inside != want {
				t.Fatalf("%v is in %v: %v, want %v", a, boundaries, inside, want)
			}
		}
	})
}
