package bpf

import (
	"math/bits"
	"net/netip"

	"golang.org/x/sys/unix"
)

// Address is the key for an address.
func Address(addr netip.Addr) (a SteerAddress) {
	a.Bits = uint32(addr.BitLen())
	if addr.Is4() {
		*(*[4]byte)(a.Bytes[:]) = addr.As4()
	} else {
		a.Bytes = addr.As16()
	}
	return a
}

// Addr undoes [Address].
func (a SteerAddress) Addr() netip.Addr {
	addr, _ := netip.AddrFromSlice(a.Bytes[:a.Bits/8])
	return addr
}

// Prefix is the key for a prefix.
func Prefix(prefix netip.Prefix) SteerPrefix {
	return SteerPrefix{Length: uint32(32 + prefix.Bits()), Address: Address(prefix.Addr())}
}

// Flow is the key for a flow of UDP or TCP.
func Flow(client, remote netip.AddrPort, tcp bool) SteerFlow {
	f := SteerFlow{Client: Address(client.Addr()), Remote: Address(remote.Addr()), Protocol: unix.IPPROTO_UDP}
	f.ClientPort, f.RemotePort = bigEndian(client.Port()), bigEndian(remote.Port())
	if tcp {
		f.Protocol = unix.IPPROTO_TCP
	}
	return f
}

func bigEndian(port uint16) uint16 { return bits.ReverseBytes16(port) }
