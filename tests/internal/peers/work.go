// Package peers has the ends of the lab's connections. quic-go and TCP are built
// in, and run in a test's process ([Serve], [Fetch]) or in their own ([Main]). A
// [Stack] starts any of them, other QUIC programs and browsers too, in a testbed.
//
// All serve the same paths: /bytes/SIZE, in which byte n is n mod 251, and
// /frames/COUNT/SIZE/FPS, an ordered stream of frames that each start with their
// creation time as big-endian nanoseconds of CLOCK_MONOTONIC.
package peers

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/pemi-router/pemi-router/tests/internal/emulator"
)

// Work is what a client does. Only quic-go does segments and several connections, and only it and browsers do pages.
type Work struct {
	// Download and Upload are in bytes, and run at once if both are set.
	Download int64 `json:"download,omitempty"`
	Upload   int64 `json:"upload,omitempty"`
	// Frames takes the place of Download.
	Frames Frames `json:"frames,omitzero"`
	// Segments, if set, repeats the download so often, starting one each Every.
	Segments int           `json:"segments,omitempty"`
	Every    time.Duration `json:"every_ns,omitempty"`
	// Page takes the place of Download: a document, then the objects that it names.
	Page bool `json:"page,omitempty"`
	// Loads, if set, has a browser repeat the work so often. Over TCP each load has a new connection.
	Loads int `json:"loads,omitempty"`
	// Connections, if set, does the work on so many at once. They share a page.
	Connections int `json:"connections,omitempty"`
	// For, if set, ends a download early and without error.
	For time.Duration `json:"for_ns,omitempty"`
}

// Frames is a stream of equal frames at a fixed rate.
type Frames struct {
	Count     int `json:"count"`
	Size      int `json:"size"`
	PerSecond int `json:"per_second"`
}

// Video is the paper's stream: 30 frames a second at 3000 kbit/s.
func Video(length time.Duration) Frames {
	return Frames{Count: int(30 * length.Seconds()), Size: 12500, PerSecond: 30}
}

// Outcome is what a client saw.
type Outcome struct {
	// Elapsed runs from the first handshake packet to the last byte.
	Elapsed time.Duration `json:"elapsed_ns"`
	Bytes   int64         `json:"bytes"`
	// SegmentTimes run from each segment's or load's request to its last byte.
	SegmentTimes []time.Duration `json:"segment_times_ns,omitempty"`
	// FrameDelays run from each frame's creation to its last byte's arrival.
	FrameDelays []time.Duration `json:"frame_delays_ns,omitempty"`
}

const (
	bytesPath    = "/bytes/%d"
	framesPath   = "/frames/%d/%d/%d"
	uploadPath   = "/upload"
	hangUpPath   = "/hang-up"
	stampSize    = 8
	maxFrameSize = 1 << 20
	patternCycle = 251
)

func (w Work) path() string {
	if w.Frames.Count > 0 {
		return fmt.Sprintf(framesPath, w.Frames.Count, w.Frames.Size, w.Frames.PerSecond)
	}
	return fmt.Sprintf(bytesPath, w.Download)
}

func parsePath(path string) (w Work, err error) {
	if _, err := fmt.Sscanf(path, bytesPath, &w.Download); err == nil && w.Download >= 0 {
		return w, nil
	}
	f := &w.Frames
	_, err = fmt.Sscanf(path, framesPath, &f.Count, &f.Size, &f.PerSecond)
	if err != nil || f.Count < 1 || f.PerSecond < 1 || f.Size < stampSize || f.Size > maxFrameSize {
		return Work{}, fmt.Errorf("no such path: %.60q", path)
	}
	return Work{Frames: *f}, nil
}

// send writes the answer to a request. It calls flush after each frame.
func (w Work) send(out io.Writer, flush func()) error {
	if w.Frames.Count == 0 {
		_, err := io.CopyN(out, &pattern{}, w.Download)
		return err
	}
	frame, start := make([]byte, w.Frames.Size), emulator.Now()
	for n := range w.Frames.Count {
		// Waiting for the transport counts as delay; a late timer does not.
		created := start + time.Duration(n)*time.Second/time.Duration(w.Frames.PerSecond)
		if wait := created - emulator.Now(); wait > 0 {
			time.Sleep(wait)
			created = emulator.Now()
		}
		binary.BigEndian.PutUint64(frame, uint64(created))
		if _, err := out.Write(frame); err != nil {
			return err
		}
		flush()
	}
	return nil
}

// receive reads and checks the answer. On error, the outcome holds what came.
func (w Work) receive(in io.Reader) (outcome Outcome, err error) {
	if w.Frames.Count == 0 {
		outcome.Bytes, err = io.Copy(&pattern{}, in)
		if err == nil && outcome.Bytes != w.Download {
			err = fmt.Errorf("got %d bytes, want %d", outcome.Bytes, w.Download)
		}
		return outcome, err
	}
	frame := make([]byte, w.Frames.Size)
	for n := range w.Frames.Count {
		if _, err := io.ReadFull(in, frame); err != nil {
			return outcome, fmt.Errorf("frame %d: %w", n, err)
		}
		outcome.Bytes += int64(len(frame))
		outcome.FrameDelays = append(outcome.FrameDelays, emulator.Now()-time.Duration(binary.BigEndian.Uint64(frame)))
	}
	return outcome, nil
}

// pattern reads as the endless content of /bytes, or checks what is written to it.
type pattern struct{ offset int }

var errCorrupt = errors.New("the content is corrupt")

var patternBlock = func() []byte {
	block := make([]byte, 128*patternCycle)
	for i := range block {
		block[i] = byte(i % patternCycle)
	}
	return block
}()

func (p *pattern) next(limit int) []byte {
	part := patternBlock[p.offset:min(len(patternBlock), p.offset+limit)]
	p.offset = (p.offset + len(part)) % patternCycle
	return part
}

func (p *pattern) Read(out []byte) (int, error) { return copy(out, p.next(len(out))), nil }

func (p *pattern) Write(in []byte) (n int, err error) {
	for n < len(in) {
		want := p.next(len(in) - n)
		if !bytes.HasPrefix(in[n:], want) {
			return n, errCorrupt
		}
		n += len(want)
	}
	return n, nil
}
