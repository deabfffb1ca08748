// Package quic reads the part of a QUIC datagram that is not encrypted.
//
// The fixed bit is never required, since either end may grease it (RFC 9287).
// That a datagram parses proves little: most bytes pass for a short header.
package quic

import "encoding/binary"

// Type is the type of a QUIC packet.
type Type uint8

// The types. An unknown version's long header counts as Initial.
const (
	Short Type = iota
	Initial
	ZeroRTT
	Handshake
	Retry
	VersionNegotiation
)

const (
	longHeaderBit = 0x80
	spinBit       = 0x20

	// MaxConnectionID is the longest connection ID of any known version.
	MaxConnectionID = 20
	// Header protection samples 16 bytes, from 4 bytes after the start of the
	// packet number (RFC 9001, Section 5.4.2).
	minProtected = 20
	retryTagSize = 16
)

// Header is what a datagram shows. Its slices borrow from the payload.
type Header struct {
	// Type is that of the first packet.
	Type Type
	Spin bool

	// The rest is set for long headers only.
	Version uint32
	// Known says that the version is one whose packets we can check.
	Known               bool
	Destination, Source []byte
	// HasHandshake says that one of the coalesced packets is a Handshake.
	HasHandshake bool
}

// Parse reads a UDP payload of size bytes, of which a capture may have kept
// only the start. It reports whether the payload can be QUIC.
func Parse(payload []byte, size int) (Header, bool) {
	if len(payload) == 0 || len(payload) > size {
		return Header{}, false
	}
	if payload[0]&longHeaderBit == 0 {
		return Header{Spin: payload[0]&spinBit != 0}, size > minProtected
	}
	first, end, ok := parseLong(payload, size)
	if ok && layoutOf(first.Version) == layoutSCONE {
		payload, size = payload[end:], size-end
		if len(payload) == 0 || payload[0]&longHeaderBit == 0 {
			return Parse(payload, size)
		}
		first, end, ok = parseLong(payload, size)
	}
	if !ok {
		return Header{}, false
	}
	first.HasHandshake = first.Type == Handshake
	// What follows may be padding or a short header, and ends the walk.
	for !first.HasHandshake && end < len(payload) && payload[end]&longHeaderBit != 0 {
		next, length, ok := parseLong(payload[end:], size-end)
		if !ok {
			break
		}
		first.HasHandshake = next.Type == Handshake
		end += length
	}
	return first, true
}

// parseLong reads one long-header packet and returns its length.
func parseLong(b []byte, size int) (h Header, length int, ok bool) {
	if len(b) < 6 {
		return h, 0, false
	}
	h.Version = binary.BigEndian.Uint32(b[1:])
	layout := layoutOf(h.Version)
	r := reader{bytes: b, at: 5}
	h.Destination, h.Source = r.connectionIDs(layout)
	switch {
	case r.short:
		return h, 0, false
	case h.Version == 0:
		h.Type = VersionNegotiation
		return h, size, size > r.at && (size-r.at)%4 == 0
	case layout == layoutSCONE:
		return h, r.at, true
	case layout == layoutUnknown:
		h.Type = Initial
		return h, size, true
	case len(h.Destination) > MaxConnectionID || len(h.Source) > MaxConnectionID:
		return h, 0, false
	}
	h.Known, h.Type = true, longType(b[0], layout)
	if h.Type == Retry || layout == layoutGoogle {
		return h, size, size-r.at >= retryTagSize
	}
	if h.Type == Initial {
		token := r.varint()
		if token > uint64(size-r.at) {
			return h, 0, false
		}
		r.at += int(token)
	}
	protected := r.varint()
	if r.short {
		return h, size, len(b) < size // cut off by the capture, not malformed
	}
	if protected < minProtected || protected > uint64(size-r.at) {
		return h, 0, false
	}
	return h, r.at + int(protected), true
}

func longType(firstByte byte, layout layout) Type {
	number := firstByte >> 4 & 3
	if layout == layoutV2 {
		number = (number + 3) & 3
	}
	return Initial + Type(number)
}

// reader notes a read past the end, so that its caller need check only once.
type reader struct {
	bytes []byte
	at    int
	short bool
}

func (r *reader) take(n int) []byte {
	if r.short || n > len(r.bytes)-r.at {
		r.short = true
		return nil
	}
	r.at += n
	return r.bytes[r.at-n : r.at]
}

func (r *reader) byte() int {
	if b := r.take(1); b != nil {
		return int(b[0])
	}
	return 0
}

// varint reads a variable-length integer (RFC 9000, Section 16).
func (r *reader) varint() uint64 {
	first := r.byte()
	value := uint64(first & 0x3f)
	for _, b := range r.take(1<<(first>>6) - 1) {
		value = value<<8 | uint64(b)
	}
	return value
}

func (r *reader) connectionIDs(layout layout) (destination, source []byte) {
	if layout != layoutGoogle {
		destination = r.take(r.byte())
		return destination, r.take(r.byte())
	}
	expand := func(nibble int) int {
		if nibble == 0 {
			return 0
		}
		return nibble + 3
	}
	lengths := r.byte()
	destination = r.take(expand(lengths >> 4))
	return destination, r.take(expand(lengths & 15))
}
