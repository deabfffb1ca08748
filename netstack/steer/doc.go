// Package steer diverts a LAN's traffic into a TUN, and puts it back as if it had
// never left.
//
// BPF programs take packets at the LAN's edge: upstream, from a client, before the
// host has seen them, and downstream, to a client, after it has done with them. So
// the host's firewall, NAT and routing see each packet once, on its real
// interface. A packet written to the TUN goes on from where it was taken.
//
// Only whole UDP datagrams, and the TCP of chosen clients, between a client and an
// address outside the host and its LANs are diverted, and only while a lease lasts,
// which the packet loop must keep renewing. docs/steering.md has the whole picture.
package steer
