package emulator

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"time"
)

// Recording is the share of packets that a real link lost in each [recordingStep]. It loops.
type Recording []float64

const (
	recordingStep = 15 * time.Millisecond
	// maxRecordingSteps bounds a recording's memory: four hours fit.
	maxRecordingSteps = 1 << 20
)

// ParseRecording reads Hairpin's format (Meng et al., NSDI 2024): on each line the time, the rate, the
// round trip and the share lost. Only the last is kept, since the others are of the whole path.
func ParseRecording(r io.Reader) (recording Recording, err error) {
	lines := bufio.NewScanner(r)
	for number := 1; lines.Scan(); number++ {
		fields := strings.Fields(lines.Text())
		if len(fields) == 0 {
			continue
		}
		share, err := strconv.ParseFloat(fields[len(fields)-1], 64)
		if len(fields) != 4 || err != nil || math.IsNaN(share) {
			return nil, fmt.Errorf("line %d: %.40q is not a time, a rate, a round trip and a share lost", number, lines.Text())
		}
		if len(recording) == maxRecordingSteps {
			return nil, fmt.Errorf("more than %d lines", maxRecordingSteps)
		}
		recording = append(recording, min(max(share, 0), 1)) // a few of the published lines are negative
	}
	if err := lines.Err(); err != nil {
		return nil, fmt.Errorf("not a Hairpin recording: %w", err)
	}
	if len(recording) == 0 {
		return nil, errors.New("the recording is empty")
	}
	return recording, nil
}

// at is zero for no recording.
func (r Recording) at(now time.Duration) float64 {
	if len(r) == 0 {
		return 0
	}
	return r[int(now/recordingStep)%len(r)]
}
