package peers

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"
	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/link/channel"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv6"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
)

// ListenGVisor listens with gVisor's TCP: Reno with SACK, but no RACK and no timestamps, so it acts on
// three duplicate ACKs. It lasts until ctx ends. In a test, call it inside [testbed.Host.Do].
func ListenGVisor(ctx context.Context, address netip.AddrPort) (net.Listener, error) {
	g, err := startGVisor(ctx, address)
	if err != nil {
		return nil, err
	}
	return gonet.ListenTCP(g.stack, fullAddress(g.local), g.network)
}

// DialGVisor is the other end of [ListenGVisor], or of any TCP server.
func DialGVisor(ctx context.Context, server netip.AddrPort) (net.Conn, error) {
	route, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(server)) // sends nothing
	if err != nil {
		return nil, err
	}
	defer route.Close()
	g, err := startGVisor(ctx, netip.AddrPortFrom(route.LocalAddr().(*net.UDPAddr).AddrPort().Addr(), 0))
	if err != nil {
		return nil, err
	}
	return gonet.DialTCPWithBind(ctx, g.stack, fullAddress(g.local), fullAddress(server), g.network)
}

// gVisor serves one port of the host, through a raw socket. IP is left to the kernel.
type gVisor struct {
	stack   *stack.Stack
	link    *channel.Endpoint
	raw     *net.IPConn
	local   netip.AddrPort
	network tcpip.NetworkProtocolNumber
}

func fullAddress(address netip.AddrPort) tcpip.FullAddress {
	return tcpip.FullAddress{Addr: tcpip.AddrFromSlice(address.Addr().AsSlice()), Port: address.Port()}
}

// deafen makes the kernel drop a port's segments, where it would answer them with a reset.
func deafen(_, _ string, socket syscall.RawConn) (err error) {
	dropAll := unix.SockFprog{Len: 1, Filter: &unix.SockFilter{Code: unix.BPF_RET}}
	controlErr := socket.Control(func(fd uintptr) {
		err = unix.SetsockoptSockFprog(int(fd), unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &dropAll)
	})
	return errors.Join(controlErr, err)
}

func startGVisor(ctx context.Context, local netip.AddrPort) (*gVisor, error) {
	const nic, mtu, queue = 1, 1500, 4096
	config := net.ListenConfig{Control: deafen}
	config.SetMultipathTCP(false)
	port, err := config.Listen(ctx, "tcp", local.String())
	if err != nil {
		return nil, err
	}
	g := &gVisor{local: netip.AddrPortFrom(local.Addr(), port.Addr().(*net.TCPAddr).AddrPort().Port()), network: ipv4.ProtocolNumber}
	family, everywhere := "ip4:6", header.IPv4EmptySubnet
	if local.Addr().Is6() {
		g.network, family, everywhere = ipv6.ProtocolNumber, "ip6:6", header.IPv6EmptySubnet
	}
	if g.raw, err = net.ListenIP(family, &net.IPAddr{IP: local.Addr().AsSlice()}); err != nil {
		return nil, errors.Join(err, port.Close())
	}
	g.link = channel.New(queue, mtu, "")
	g.link.LinkEPCapabilities = stack.CapabilityRXChecksumOffload // veth leaves checksums unfinished
	g.stack = stack.New(stack.Options{
		NetworkProtocols:   []stack.NetworkProtocolFactory{ipv4.NewProtocol, ipv6.NewProtocol},
		TransportProtocols: []stack.TransportProtocolFactory{tcp.NewProtocol},
	})
	context.AfterFunc(ctx, func() {
		g.stack.Close()
		g.raw.Close()
		port.Close()
	})
	for _, err := range []tcpip.Error{
		g.stack.SetTransportProtocolOption(tcp.ProtocolNumber, new(tcpip.TCPSACKEnabled(true))),
		g.stack.SetTransportProtocolOption(tcp.ProtocolNumber, new(tcpip.TCPRecovery(0))),
		g.stack.CreateNIC(nic, g.link),
		g.stack.AddProtocolAddress(nic, tcpip.ProtocolAddress{Protocol: g.network, AddressWithPrefix: fullAddress(local).Addr.WithPrefix()}, stack.AddressProperties{}),
	} {
		if err != nil {
			return nil, fmt.Errorf("set up gVisor's TCP: %s", err)
		}
	}
	g.stack.AddRoute(tcpip.Route{Destination: everywhere, NIC: nic})
	go g.send(ctx)
	go g.receive()
	return g, g.growBuffer()
}

// growBuffer goes past rmem_max, so that only the links lose packets.
func (g *gVisor) growBuffer() error {
	socket, err := g.raw.SyscallConn()
	if err != nil {
		return err
	}
	controlErr := socket.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 8<<20) })
	return errors.Join(controlErr, err)
}

func (g *gVisor) send(ctx context.Context) {
	for packet := g.link.ReadContext(ctx); packet != nil; packet = g.link.ReadContext(ctx) {
		view, ip := stack.PayloadSince(packet.TransportHeader()), packet.Network()
		segment, to := header.TCP(view.AsSlice()), ip.DestinationAddress()
		if eraseTimestamps(segment) {
			segment.SetChecksum(0)
			segment.SetChecksum(^checksum.Checksum(segment, header.PseudoHeaderChecksum(tcp.ProtocolNumber, ip.SourceAddress(), to, uint16(len(segment)))))
		}
		_, _ = g.raw.WriteToIP(segment, &net.IPAddr{IP: to.AsSlice()}) // TCP sends it again
		view.Release()
		packet.DecRef()
	}
}

func (g *gVisor) receive() {
	received := make([]byte, 1<<16)
	for {
		n, from, err := g.raw.ReadFromIP(received)
		if err != nil {
			return
		}
		segment := header.TCP(received[:n])
		if n < header.TCPMinimumSize || segment.DestinationPort() != g.local.Port() {
			continue
		}
		eraseTimestamps(segment)
		packet := stack.NewPacketBuffer(stack.PacketBufferOptions{Payload: buffer.MakeWithData(append(g.ipHeader(from.IP, n), segment...))})
		g.link.InjectInbound(g.network, packet)
		packet.DecRef()
	}
}

func (g *gVisor) ipHeader(from net.IP, payload int) []byte {
	const hops = 64
	to := fullAddress(g.local).Addr
	if g.network == ipv6.ProtocolNumber {
		ip := make(header.IPv6, header.IPv6MinimumSize)
		ip.Encode(&header.IPv6Fields{PayloadLength: uint16(payload), TransportProtocol: tcp.ProtocolNumber, HopLimit: hops, SrcAddr: tcpip.AddrFrom16Slice(from), DstAddr: to})
		return ip
	}
	ip := make(header.IPv4, header.IPv4MinimumSize)
	ip.Encode(&header.IPv4Fields{TotalLength: uint16(len(ip) + payload), Protocol: uint8(tcp.ProtocolNumber), TTL: hops, SrcAddr: tcpip.AddrFrom4Slice(from.To4()), DstAddr: to})
	ip.SetChecksum(^ip.CalculateChecksum())
	return ip
}

// eraseTimestamps takes the option out of a SYN, since gVisor has no setting for it.
func eraseTimestamps(segment header.TCP) bool {
	if !segment.Flags().Contains(header.TCPFlagSyn) {
		return false
	}
	for options := segment.Options(); len(options) >= header.TCPOptionTSLength; {
		switch options[0] {
		case header.TCPOptionTS:
			for i := range header.TCPOptionTSLength {
				options[i] = header.TCPOptionNOP
			}
			return true
		case header.TCPOptionNOP, header.TCPOptionEOL:
			options = options[1:]
		default:
			options = options[min(len(options), max(2, int(options[1]))):]
		}
	}
	return false
}
