package steer

import (
	"net/netip"
	"slices"
	"time"

	"github.com/google/nftables"

	"github.com/pemi-router/pemi-router/netstack/steer/internal/nft"
)

const (
	// pinLife is how long a pinned value outlasts its last packet. It must be
	// longer than any packet stays with the router.
	pinLife = 5 * time.Second
	// maxPins bounds each map of pins. A packet that finds no room stays in
	// the kernel.
	maxPins = 65536
	// leaseRoom allows for ended leases, which count until they are collected.
	leaseRoom = 1024
)

var (
	// macPair is the destination and source of an Ethernet header.
	macPair = integer(12)

	// lease holds the one protocol, UDP, while the packet loop is alive.
	lease = nft.Set{Name: "lease", Key: nftables.TypeInetProto, Timeout: Lease, Size: leaseRoom}

	macTwins  = twins("mac_twins", macPair)
	markTwins = twins("mark_twins", nftables.TypeMark)
)

func integer(bytes uint32) nftables.SetDatatype {
	t := nftables.TypeInteger
	t.Bytes = bytes
	return t
}

func twins(name string, of nftables.SetDatatype) nft.Set {
	return nft.Set{Name: name, Key: nftables.MustConcatSetType(of, of), Timeout: pinLife, Size: maxPins}
}

// flowType is client address, remote address, client port, remote port.
func (f *family) flowType() nftables.SetDatatype {
	return nftables.MustConcatSetType(f.addrType, f.addrType, nftables.TypeInetService, nftables.TypeInetService)
}

// bypassed holds the flows that stay in the kernel for now.
func (f *family) bypassed() nft.Set {
	return nft.Set{Name: "bypassed" + f.suffix, Key: f.flowType(), Timeout: shortestBypass, Size: MaxBypassed}
}

// stations pins each client address to its port's tag and its MAC address.
func (f *family) stations() nft.Set {
	return nft.Set{Name: "stations" + f.suffix, Key: f.addrType, Value: macPair, Timeout: pinLife, Size: maxPins}
}

// marks pins each flow to the mark that the host gave its downstream packets.
func (f *family) marks() nft.Set {
	return nft.Set{Name: "marks" + f.suffix, Key: f.flowType(), Value: nftables.TypeMark, Timeout: pinLife, Size: maxPins}
}

// inside holds the addresses that cannot be the far end of a flow.
func (f *family) inside() nft.Set { return nft.Set{Name: "inside" + f.suffix, Key: f.addrType} }

// excluded holds the addresses in a LAN's prefix that are not steered clients.
func (f *family) excluded() nft.Set { return nft.Set{Name: "excluded" + f.suffix, Key: f.addrType} }

// learntSets are filled by packets, and so outlast every change of rules.
func learntSets() []nft.Set {
	sets := []nft.Set{lease, macTwins, markTwins}
	for _, f := range families {
		sets = append(sets, f.bypassed(), f.stations(), f.marks())
	}
	return sets
}

// intervals merges prefixes of one family into the form that nftables takes.
func intervals(prefixes []netip.Prefix) []nft.Boundary {
	prefixes = slices.SortedFunc(slices.Values(prefixes), func(a, b netip.Prefix) int {
		return a.Masked().Addr().Compare(b.Masked().Addr())
	})
	var boundaries []nft.Boundary
	for i := 0; i < len(prefixes); {
		first, last := prefixes[i].Masked().Addr(), lastAddr(prefixes[i])
		for i++; i < len(prefixes); i++ {
			if start := prefixes[i].Masked().Addr(); last.Less(start) && start != last.Next() {
				break
			}
			if end := lastAddr(prefixes[i]); last.Less(end) {
				last = end
			}
		}
		boundaries = append(boundaries, nft.Boundary{Key: first.AsSlice()})
		if after := last.Next(); after.IsValid() {
			boundaries = append(boundaries, nft.Boundary{Key: after.AsSlice(), End: true})
		}
	}
	return boundaries
}

func lastAddr(prefix netip.Prefix) netip.Addr {
	b := prefix.Addr().AsSlice()
	for bit := prefix.Bits(); bit < 8*len(b); bit++ {
		b[bit/8] |= 0x80 >> (bit % 8)
	}
	addr, _ := netip.AddrFromSlice(b)
	return addr
}

func single(addr netip.Addr) netip.Prefix { return netip.PrefixFrom(addr, addr.BitLen()) }
