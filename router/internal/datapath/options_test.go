package datapath

import (
	"net/netip"
	"slices"
	"testing"
)

func TestTheKernelExcludesNobodyWhomTheLoopWouldHelp(t *testing.T) {
	mac := [6]byte{2, 0, 0, 0, 0, 1}
	subnet, single := netip.MustParsePrefix("10.1.0.0/16"), netip.PrefixFrom(host(1), 32)
	for name, c := range map[string]struct {
		off   netip.Prefix
		other Override
	}{
		"a device in a subnet":   {subnet, Override{MAC: mac}},
		"a device that is off":   {subnet, Override{MAC: mac, Exclude: true}},
		"a device at an address": {single, Override{MAC: mac}},
		"an address in a subnet": {subnet, Override{Prefix: single}},
		"a wider subnet":         {single, Override{Prefix: subnet}},
	} {
		o := DefaultOptions()
		o.Overrides = []Override{{Prefix: c.off, Exclude: true}, c.other}
		if got, want := slices.Contains(o.steering().Exclude, c.off), o.settingsFor(host(1), identity{mac: mac}).Exclude; got != want {
			t.Errorf("%s: excluded by the kernel: %v, by the loop: %v", name, got, want)
		}
	}
}
