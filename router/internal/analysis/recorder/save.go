package recorder

import (
	"bufio"
	"bytes"
	"encoding/json"
	"io"

	"github.com/pemi-router/pemi-router/router/internal/trace"
)

// MinSize leaves room for a trace's header and its end record.
const (
	MinSize    = 1000
	maxEndSize = 100
)

// Saved tells how much of a trace has been written.
type Saved struct {
	Bytes, Packets uint64
	// Missing counts the records that the router had to drop.
	Missing uint64
	// Reason is why the trace ended.
	Reason string
}

// The reasons for which a trace ends.
const (
	SizeReached   = "size"
	TimeUp        = "duration"
	Interrupted   = "interrupted"
	RouterStopped = "router-stopped"
)

// Saver copies the router's stream of records into a trace.
type Saver struct {
	MaxSize uint64
	// WhyBroken gives the reason when the stream ends.
	WhyBroken func() string
	Progress  func(Saved)
}

// Save writes whole lines only, and always an end record, in MaxSize bytes.
// Lines are not decoded, which would take the router's CPU time.
func (s Saver) Save(w io.Writer, stream io.Reader) (saved Saved, err error) {
	in, out := bufio.NewReaderSize(stream, 64<<10), bufio.NewWriterSize(w, 64<<10)
	var last []byte
	for {
		line, err := in.ReadSlice('\n')
		if err != nil {
			saved.Reason = s.WhyBroken()
			break
		}
		if saved.Bytes+uint64(len(line))+maxEndSize > s.MaxSize {
			saved.Reason = SizeReached
			break
		}
		if _, err := out.Write(line); err != nil {
			return saved, err
		}
		last = append(last[:0], line...)
		saved.count(line)
		if in.Buffered() == 0 {
			if err := out.Flush(); err != nil {
				return saved, err
			}
			s.Progress(saved)
		}
	}
	end, err := json.Marshal(trace.Record{Type: trace.End, Time: decode(last).Time, Reason: saved.Reason})
	if err != nil {
		return saved, err
	}
	n, _ := out.Write(append(end, '\n')) // Flush reports a failure
	saved.Bytes += uint64(n)
	return saved, out.Flush()
}

func (s *Saved) count(line []byte) {
	s.Bytes += uint64(len(line))
	switch {
	case bytes.HasPrefix(line, []byte(`{"type":"`+trace.Packet+`"`)), bytes.HasPrefix(line, []byte(`{"type":"`+trace.Segment+`"`)):
		s.Packets++
	case bytes.HasPrefix(line, []byte(`{"type":"`+trace.Gap+`"`)):
		s.Missing += decode(line).Count
	}
}

// decode returns the zero record for a line that is none, such as the header.
func decode(line []byte) (r trace.Record) {
	_ = json.Unmarshal(line, &r)
	return r
}
