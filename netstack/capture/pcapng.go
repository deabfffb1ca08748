package capture

import (
	"bytes"
	"encoding/binary"
	"io"
	"math/bits"
	"time"
)

// Block types and options, from the pcapng specification.
const (
	sectionMagic   = "\n\r\r\n"
	byteOrderMagic = 0x1a2b3c4d

	interfaceBlock    = 1
	oldPacketBlock    = 2
	simplePacketBlock = 3
	packetBlock       = 6

	resolutionOption = 9
	offsetOption     = 14
)

// maxInterfaces bounds a section's list of interfaces.
const maxInterfaces = 1 << 16

func isPcapng(head []byte) bool { return bytes.HasPrefix(head, []byte(sectionMagic)) }

type pcapng struct {
	in         *records
	order      binary.ByteOrder
	interfaces []ngInterface
}

type ngInterface struct {
	link          LinkType
	ticksASecond  uint64
	offsetSeconds int64
}

func (p *pcapng) next() (Frame, []byte, error) {
	for !p.in.atEnd() {
		kind, body, err := p.block()
		if err != nil {
			return Frame{}, nil, err
		}
		switch kind {
		case interfaceBlock:
			if err := p.addInterface(body); err != nil {
				return Frame{}, nil, err
			}
		case packetBlock, oldPacketBlock, simplePacketBlock:
			return p.packet(kind, body)
		}
	}
	return Frame{}, nil, io.EOF
}

// block reads a block. Those that we have no use for, such as names and
// secrets, may be of any size: they are skipped and have no body.
func (p *pcapng) block() (kind uint32, body []byte, err error) {
	head, err := p.in.r.Peek(14)
	if len(head) < 12 {
		return 0, nil, cutOff(err)
	}
	if isPcapng(head) {
		if err := p.startSection(head); err != nil {
			return 0, nil, err
		}
	}
	kind, length := p.order.Uint32(head), p.order.Uint32(head[4:])
	if length < 12 || length%4 != 0 {
		return 0, nil, p.in.damaged("a block claims %d bytes", length)
	}
	switch kind {
	case interfaceBlock, packetBlock, oldPacketBlock, simplePacketBlock:
		whole, err := p.in.take(length)
		if err != nil {
			return 0, nil, err
		}
		if p.order.Uint32(whole[length-4:]) != length {
			return 0, nil, p.in.damaged("a block's two lengths differ")
		}
		return kind, whole[8 : length-4], nil
	}
	return kind, nil, p.in.skip(length)
}

func (p *pcapng) startSection(head []byte) error {
	if len(head) < 14 {
		return ErrCutOff
	}
	for _, order := range byteOrders {
		if order.Uint32(head[8:]) != byteOrderMagic {
			continue
		}
		if major := order.Uint16(head[12:]); major != 1 {
			return p.in.damaged("a section has pcapng version %d, and only version 1 is known", major)
		}
		p.order, p.interfaces = order, p.interfaces[:0]
		return nil
	}
	return p.in.damaged("a section header has no byte-order mark")
}

func (p *pcapng) addInterface(body []byte) error {
	if len(body) < 8 {
		return p.in.damaged("an interface block is too short")
	}
	if len(p.interfaces) == maxInterfaces {
		return p.in.damaged("a section has more than %d interfaces", maxInterfaces)
	}
	added := ngInterface{link: LinkType(p.order.Uint16(body)), ticksASecond: 1e6}
	for options := body[8:]; len(options) >= 4; {
		code, length := p.order.Uint16(options), int(p.order.Uint16(options[2:]))
		value := options[4:]
		if length > len(value) {
			return p.in.damaged("an option is longer than its block")
		}
		switch {
		case code == resolutionOption && length == 1:
			if added.ticksASecond = ticksASecond(value[0]); added.ticksASecond == 0 {
				return p.in.damaged("an interface has the impossible time resolution %#x", value[0])
			}
		case code == offsetOption && length == 8:
			added.offsetSeconds = int64(p.order.Uint64(value))
		}
		options = value[(length+3)&^3:]
	}
	p.interfaces = append(p.interfaces, added)
	return nil
}

// ticksASecond decodes a power of ten, or of two if the top bit is set. It
// returns zero if that exceeds 64 bits.
func ticksASecond(resolution byte) uint64 {
	if resolution&0x80 != 0 {
		return 1 << (resolution &^ 0x80)
	}
	if resolution > 19 {
		return 0
	}
	ticks := uint64(1)
	for range resolution {
		ticks *= 10
	}
	return ticks
}

func (p *pcapng) packet(kind uint32, body []byte) (Frame, []byte, error) {
	headerLength := 20
	if kind == simplePacketBlock {
		headerLength = 4
	}
	if len(body) < headerLength {
		return Frame{}, nil, p.in.damaged("a packet block is too short")
	}
	data := body[headerLength:]
	var index, captured uint32
	switch kind {
	case packetBlock:
		index, captured = p.order.Uint32(body), p.order.Uint32(body[12:])
	case oldPacketBlock:
		index, captured = uint32(p.order.Uint16(body)), p.order.Uint32(body[12:])
	case simplePacketBlock:
		captured = min(p.order.Uint32(body), uint32(len(data)))
	}
	if captured > uint32(len(data)) {
		return Frame{}, nil, p.in.damaged("a packet claims %d bytes, more than its block has", captured)
	}
	if index >= uint32(len(p.interfaces)) {
		return Frame{}, nil, p.in.damaged("a packet names interface %d, which was not described", index)
	}
	source := p.interfaces[index]
	frame := Frame{Link: source.link, Place: uint64(index)}
	if kind != simplePacketBlock {
		frame.cut = max(int64(p.order.Uint32(body[16:]))-int64(captured), 0)
		frame.Time = source.time(uint64(p.order.Uint32(body[4:]))<<32 | uint64(p.order.Uint32(body[8:])))
	}
	return frame, data[:captured], nil
}

func (i ngInterface) time(ticks uint64) time.Time {
	high, low := bits.Mul64(ticks%i.ticksASecond, 1e9)
	nanoseconds, _ := bits.Div64(high, low, i.ticksASecond)
	return time.Unix(int64(ticks/i.ticksASecond)+i.offsetSeconds, int64(nanoseconds))
}
