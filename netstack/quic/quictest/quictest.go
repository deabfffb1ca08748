// Package quictest makes datagrams that look like QUIC from the outside. Random
// bytes stand in for all that is encrypted.
package quictest

import (
	"encoding/binary"
	"math/rand/v2"

	"github.com/pemi-router/pemi-router/netstack/quic"
)

// End is one end of a connection.
type End struct {
	// Version sets the long headers' version, and their type numbers.
	Version uint32
	// Own and Peer are the connection IDs.
	Own, Peer []byte
	// Grease makes the fixed bit random.
	Grease bool

	random *rand.ChaCha8
}

// Connection returns the ends of a version 1 connection. The same seed gives
// the same datagrams.
func Connection(seed uint64) (client, server *End) {
	var key [32]byte
	binary.BigEndian.PutUint64(key[:], seed)
	client = &End{Version: quic.Version1, random: rand.NewChaCha8(key)}
	client.Own, client.Peer = client.fill(nil, 4), client.fill(nil, 8)
	key[8] = 1
	return client, &End{Version: quic.Version1, Own: client.Peer, Peer: client.Own, random: rand.NewChaCha8(key)}
}

// Long returns a long-header packet of size bytes.
func (e *End) Long(kind quic.Type, size int) []byte {
	number, version := byte(kind-quic.Initial), e.Version
	if version == quic.Version2 {
		number++
	}
	if kind == quic.VersionNegotiation {
		version = 0
	}
	b := binary.BigEndian.AppendUint32([]byte{0x80 | number&3<<4 | e.firstByte(0x0f)}, version)
	b = append(append(b, byte(len(e.Peer))), e.Peer...)
	b = append(append(b, byte(len(e.Own))), e.Own...)
	if kind == quic.Initial {
		b = append(b, 0) // no token
	}
	if kind <= quic.Handshake {
		b = binary.BigEndian.AppendUint16(b, 0x4000|uint16(size-len(b)-2))
	}
	return e.fill(b, size)
}

// Short returns a short-header packet of size bytes, with the spin bit clear.
func (e *End) Short(size int) []byte {
	b := append(make([]byte, 0, size), e.firstByte(0x1f))
	return e.fill(append(b, e.Peer...), size)
}

func (e *End) firstByte(protected byte) byte {
	const fixedBit = 0x40
	random := byte(e.random.Uint64())
	if !e.Grease {
		random |= fixedBit
	}
	return random & (fixedBit | protected)
}

func (e *End) fill(b []byte, size int) []byte {
	start := len(b)
	b = append(b, make([]byte, size-start)...)
	_, _ = e.random.Read(b[start:]) // never fails
	return b
}
