package capture

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"
)

// pcapDialect is what a pcap file's magic number tells.
type pcapDialect struct {
	tick         time.Duration
	recordHeader uint32
}

var pcapDialects = map[uint32]pcapDialect{
	0xa1b2c3d4: {time.Microsecond, 16},
	0xa1b23c4d: {time.Nanosecond, 16},
	0xa1b2cd34: {time.Microsecond, 24}, // "modified" pcap, as FRITZ!Box routers write it
}

var byteOrders = []binary.ByteOrder{binary.LittleEndian, binary.BigEndian}

func pcapDialectOf(head []byte) (pcapDialect, binary.ByteOrder, bool) {
	if len(head) >= 4 {
		for _, order := range byteOrders {
			if dialect, ok := pcapDialects[order.Uint32(head)]; ok {
				return dialect, order, true
			}
		}
	}
	return pcapDialect{}, nil, false
}

type pcap struct {
	pcapDialect
	in    *records
	order binary.ByteOrder
	link  LinkType
}

func openPcap(in *records, dialect pcapDialect, order binary.ByteOrder) (*pcap, error) {
	header, err := in.take(24)
	if errors.Is(err, ErrCutOff) {
		return nil, errors.New("it is cut off inside its pcap header")
	} else if err != nil {
		return nil, err
	}
	if major := order.Uint16(header[4:]); major != 2 {
		return nil, fmt.Errorf("it is pcap version %d, and only version 2 is known", major)
	}
	// The field's upper half only describes the frame check sequence.
	link := LinkType(order.Uint32(header[20:]))
	if err := link.Check(); err != nil {
		return nil, err
	}
	return &pcap{pcapDialect: dialect, in: in, order: order, link: link}, nil
}

func (p *pcap) next() (Frame, []byte, error) {
	if p.in.atEnd() {
		return Frame{}, nil, io.EOF
	}
	header, err := p.in.take(p.recordHeader)
	if err != nil {
		return Frame{}, nil, err
	}
	var at time.Time
	// More than a second means that the writer counted in another unit than it declared.
	if fraction := time.Duration(p.order.Uint32(header[4:])) * p.tick; fraction <= time.Second {
		at = time.Unix(int64(p.order.Uint32(header)), int64(fraction))
	}
	captured, length := p.order.Uint32(header[8:]), p.order.Uint32(header[12:])
	data, err := p.in.take(captured)
	return Frame{Time: at, Link: p.link, cut: max(int64(length)-int64(captured), 0)}, data, err
}
