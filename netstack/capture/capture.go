// Package capture streams the IP packets of a pcap or pcapng file.
//
// A file's form is told from its content, never from its name. Memory is
// bounded by the longest record allowed, whatever lengths the file claims.
//
// gopacket's pcapgo (v1.8.0) only writes this package's test files. It refuses
// the "modified" pcap of FRITZ!Box routers, and misreads pcapng times that count
// in powers of two (by 0.35 ms at 2^-20 s), which round trips of 2 ms cannot
// spare. Reading with it also takes the stripped amd64 binary from 18.9 to
// 24.2 MB, and the resident memory at start from 15.6 to 18.9 MB.
package capture

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip/header"
)

// maxRecord bounds a record that is read into memory. It is twice libpcap's
// largest snap length, which leaves room for a pcapng block's options.
const maxRecord = 512 << 10

// ErrCutOff says that the file ends in the middle of a record.
var ErrCutOff = errors.New("the file is cut off in the middle of a record")

// Frame is one captured frame.
type Frame struct {
	// Time is zero if the file gives none, or an impossible one.
	Time time.Time
	// IP is the IPv4 or IPv6 packet, as far as it was captured. It is nil if the
	// frame holds none, and valid until the next call of [Reader.Next].
	IP []byte
	// Link is the type of the frame's link layer.
	Link LinkType
	// Tunnel names the innermost tunnel that the frame came in, if any. IP is then
	// the packet inside.
	Tunnel string
	// Place tells apart the interfaces of a capture on several, as far as the file does.
	Place uint64
	// cut counts the bytes that the snap length left out.
	cut int64
}

// Reader reads the frames of one capture.
type Reader struct {
	format string
	next   func() (Frame, []byte, error)
}

// NewReader reads the file's header from r, which [Decompress] returned.
func NewReader(r *bufio.Reader) (*Reader, error) {
	head, err := r.Peek(sniffLength)
	if len(head) < sniffLength && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, err
	}
	in := &records{r: r}
	if isPcapng(head) {
		return &Reader{format: "pcapng", next: (&pcapng{in: in}).next}, nil
	}
	if dialect, order, ok := pcapDialectOf(head); ok {
		file, err := openPcap(in, dialect, order)
		if err != nil {
			return nil, err
		}
		return &Reader{format: "pcap", next: file.next}, nil
	}
	return nil, errors.New(describe(head))
}

// Format is "pcap" or "pcapng".
func (r *Reader) Format() string { return r.format }

// Next returns the next frame, or io.EOF after the last. No frame follows an
// error, but those before it are sound.
func (r *Reader) Next() (Frame, error) {
	frame, data, err := r.next()
	if err != nil {
		return Frame{}, err
	}
	if strip := links[frame.Link].strip; strip != nil {
		frame.IP = ipOnly(strip(data))
		frame.Place = frame.Place<<40 | frame.Link.place(data)
		frame.restoreLength()
		frame.unwrap()
	}
	return frame, nil
}

// restoreLength fills in an IP length of zero, which a host that leaves segmentation to
// its network card may never have set.
func (f *Frame) restoreLength() {
	at, length := 2, int64(len(f.IP))+f.cut
	if header.IPVersion(f.IP) == header.IPv6Version {
		at, length = 4, length-header.IPv6MinimumSize
	}
	if len(f.IP) >= at+2 && f.IP[at]|f.IP[at+1] == 0 && length > 0 && length <= math.MaxUint16 {
		binary.BigEndian.PutUint16(f.IP[at:], uint16(length))
	}
}

// records hands out a file's bytes from one reused buffer.
type records struct {
	r      *bufio.Reader
	buf    []byte
	offset int64
}

// atEnd reports whether the file ends cleanly here.
func (in *records) atEnd() bool {
	_, err := in.r.Peek(1)
	return err == io.EOF
}

// take returns the next n bytes, which stay valid until the next call.
func (in *records) take(n uint32) ([]byte, error) {
	if n > maxRecord {
		return nil, in.damaged("a record claims %d bytes, and none is longer than %d", n, maxRecord)
	}
	if int(n) > cap(in.buf) {
		in.buf = make([]byte, n, min(2*n, maxRecord))
	}
	got, err := io.ReadFull(in.r, in.buf[:n])
	in.offset += int64(got)
	return in.buf[:got], cutOff(err)
}

func (in *records) skip(n uint32) error {
	got, err := io.CopyN(io.Discard, in.r, int64(n))
	in.offset += got
	return cutOff(err)
}

func (in *records) damaged(format string, args ...any) error {
	return fmt.Errorf("the file is damaged before byte %d: %s", in.offset, fmt.Sprintf(format, args...))
}

func cutOff(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return ErrCutOff
	}
	return err
}
