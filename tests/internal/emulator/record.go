package emulator

import (
	"encoding/binary"
	"hash/maphash"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// Hop names one of the two links.
type Hop uint8

// The hops.
const (
	LAN Hop = iota
	WAN
)

func (h Hop) String() string { return [...]string{"lan", "wan"}[h] }

// Direction is Down towards the clients, or Up towards the server.
type Direction uint8

// The directions.
const (
	Down Direction = iota
	Up
)

func (d Direction) String() string { return [...]string{"down", "up"}[d] }

// Protocol is what a frame carries.
type Protocol uint8

// The protocols. Other, such as ARP and neighbour discovery, is never lost at
// random and is not recorded. ICMP is echo requests and replies.
const (
	Other Protocol = iota
	UDP
	TCP
	ICMP
)

func (p Protocol) String() string { return [...]string{"other", "udp", "tcp", "icmp"}[p] }

// Fate is what the link did with a packet.
type Fate uint8

// The fates.
const (
	Delivered Fate = iota
	Lost
	QueueDrop
)

func (f Fate) String() string { return [...]string{"delivered", "lost", "queue-drop"}[f] }

// ID is the paper's name for a datagram: its first 8 and last 8 payload bytes.
// For TCP it is the header from the sequence number on.
type ID [16]byte

// Record is the truth about one packet on one hop.
type Record struct {
	// Sent is when the packet entered the link and Arrived when it left or would
	// have left, both on the clock of [Now]. Wait is its time in the queue, and Air
	// the time for which it held the link.
	Sent, Arrived, Wait, Air time.Duration
	// Size is the bytes of UDP payload, or of the whole TCP or ICMP message.
	Size int
	ID   ID
	// Original is the index of the record that this one repeats, if Copy.
	Original int
	// Client is the index of the LAN host; zero on the WAN.
	Client int
	// Port is the UDP or TCP port at the client's end.
	Port      uint16
	Hop       Hop
	Direction Direction
	Protocol  Protocol
	Fate      Fate
	// Data marks a UDP datagram, or a TCP segment with a payload.
	Data bool
	// Copy marks data that the router has sent again, and Needed a
	// copy of which no earlier instance got through.
	Copy, Needed bool
}

// AtRouter is when the packet passed the router's end of the hop.
func (r Record) AtRouter() time.Duration {
	if r.leavesRouter() {
		return r.Sent
	}
	return r.Arrived
}

func (r Record) isAdded() bool { return r.Copy || r.Protocol == ICMP }

func (r Record) leavesRouter() bool { return (r.Hop == LAN) == (r.Direction == Down) }

var digestSeed = maphash.MakeSeed()

// describe fills in what the frame says of itself. For data it returns a digest by
// which a copy is known: of the client's port, and UDP's payload or TCP's sequence number.
func (r *Record) describe(frame []byte) (digest uint64) {
	number, message := transport(frame)
	if len(message) < header.UDPMinimumSize {
		return 0
	}
	r.Size = len(message)
	switch number {
	case uint8(header.UDPProtocolNumber):
		payload := message[header.UDPMinimumSize:]
		r.Protocol, r.Data, r.Size, r.Port = UDP, true, len(payload), r.clientPort(message)
		copy(r.ID[:8], payload)
		copy(r.ID[8:], payload[max(0, len(payload)-8):])
		return maphash.Bytes(digestSeed, payload) + uint64(r.Port)
	case uint8(header.TCPProtocolNumber):
		r.Protocol, r.Port = TCP, r.clientPort(message)
		copy(r.ID[:], message[header.TCPSeqNumOffset:])
		if segment := header.TCP(message); len(segment) >= header.TCPMinimumSize && len(segment) > int(segment.DataOffset()) {
			r.Data = true
			return uint64(segment.SequenceNumber())<<16 | uint64(r.Port)
		}
	case uint8(header.ICMPv4ProtocolNumber):
		if kind := header.ICMPv4Type(message[0]); kind == header.ICMPv4Echo || kind == header.ICMPv4EchoReply {
			r.Protocol = ICMP
		}
	case uint8(header.ICMPv6ProtocolNumber):
		if kind := header.ICMPv6Type(message[0]); kind == header.ICMPv6EchoRequest || kind == header.ICMPv6EchoReply {
			r.Protocol = ICMP
		}
	}
	if r.Protocol == ICMP {
		copy(r.ID[:8], message)
	}
	return 0
}

func (r *Record) clientPort(message []byte) uint16 {
	if r.Direction == Down {
		message = message[2:]
	}
	return binary.BigEndian.Uint16(message)
}

// transport returns the protocol number and payload of an unfragmented IP frame.
func transport(frame []byte) (uint8, []byte) {
	packet := frame[header.EthernetMinimumSize:]
	switch header.Ethernet(frame).Type() {
	case header.IPv4ProtocolNumber:
		if ip := header.IPv4(packet); ip.IsValid(len(packet)) && !ip.More() && ip.FragmentOffset() == 0 {
			return ip.Protocol(), ip.Payload()
		}
	case header.IPv6ProtocolNumber:
		if ip := header.IPv6(packet); ip.IsValid(len(packet)) {
			return ip.NextHeader(), ip.Payload()
		}
	}
	return 0, nil
}
