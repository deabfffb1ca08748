package trace

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"time"
)

// ErrCutOff says that a trace stops short of its [End] record.
var ErrCutOff = errors.New("the trace is cut off before its end record")

const (
	maxLine = 64 << 10
	// maxTime keeps sums of a few times from overflowing.
	maxTime       = time.Duration(math.MaxInt64 / 8)
	byteOrderMark = "\ufeff"
)

// Writer writes a trace.
type Writer struct{ encoder *json.Encoder }

// NewWriter writes h, with this package's format and version, to w.
func NewWriter(w io.Writer, h Header) (*Writer, error) {
	h.Format, h.Version = formatName, Version
	encoder := json.NewEncoder(w)
	return &Writer{encoder}, encoder.Encode(h)
}

// Write appends r.
func (w *Writer) Write(r *Record) error { return w.encoder.Encode(r) }

// Detect reports whether r is about to yield a trace. It consumes nothing.
func Detect(r *bufio.Reader) bool {
	head, _ := r.Peek(256)
	line, _, _ := bytes.Cut(bytes.TrimPrefix(head, []byte(byteOrderMark)), []byte("\n"))
	return bytes.HasPrefix(line, []byte("{")) && bytes.Contains(line, []byte(`"`+formatName+`"`))
}

// Reader reads a trace in bounded memory.
type Reader struct {
	Header Header
	lines  *bufio.Reader
	number int
	ended  bool
}

// NewReader reads the header from r.
func NewReader(r io.Reader) (*Reader, error) {
	reader := &Reader{lines: bufio.NewReaderSize(r, maxLine)}
	if !Detect(reader.lines) {
		return nil, errors.New("it is not a trace of pemi-router")
	}
	if err := reader.decode(&reader.Header); err != nil {
		return nil, err
	}
	if v := reader.Header.Version; v < 1 || v > Version {
		return nil, fmt.Errorf("it is a trace of version %d, and this release reads up to version %d", v, Version)
	}
	return reader, nil
}

// Next returns the next record. After the last it returns io.EOF, or
// [ErrCutOff] if that was not the [End].
func (r *Reader) Next() (Record, error) {
	var record Record
	if err := r.decode(&record); err != nil {
		return Record{}, err
	}
	if problem := record.problem(); problem != "" {
		return Record{}, fmt.Errorf("line %d of the trace has %s", r.number, problem)
	}
	r.ended = record.Type == End
	return record, nil
}

// decode reads the next line that is not blank.
func (r *Reader) decode(into any) error {
	for {
		line, err := r.lines.ReadSlice('\n')
		r.number++
		line = bytes.TrimSpace(bytes.TrimPrefix(line, []byte(byteOrderMark)))
		last := errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
		switch {
		case errors.Is(err, bufio.ErrBufferFull):
			return fmt.Errorf("line %d of the trace is longer than %d bytes", r.number, maxLine)
		case last && len(line) == 0 && r.ended:
			return io.EOF
		case last && !json.Valid(line):
			return ErrCutOff
		case err != nil && !last:
			return err
		case len(line) == 0:
			continue
		}
		if err := json.Unmarshal(line, into); err != nil {
			return fmt.Errorf("line %d of the trace is damaged: %w", r.number, err)
		}
		return nil
	}
}

func (r *Record) problem() string {
	switch {
	case r.Type == "":
		return "no type"
	case r.Time < 0 || r.Time > maxTime || r.Sent < 0 || r.Sent > r.Time:
		return "an impossible time"
	case r.Type == Flow && (!r.Client.IsValid() || !r.Remote.IsValid()):
		return "a flow without its two ends"
	case r.Type == Segment && r.TCP == nil:
		return "a segment without its header"
	case (r.Type == Packet || r.Type == Segment) && r.Direction != Down && r.Direction != Up:
		return `a direction other than "down" or "up"`
	case r.Size < 0 || r.Size > math.MaxUint16:
		return "an impossible size"
	}
	return ""
}
