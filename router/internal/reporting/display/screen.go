package display

import (
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"
	"golang.org/x/text/width"
)

// Redraw replaces what a terminal shows with as much of the frame as fits.
// Anything else gets the frames one after another.
func Redraw(w io.Writer, frame string) error {
	if file, ok := w.(*os.File); ok {
		if columns, rows, err := term.GetSize(int(file.Fd())); err == nil {
			const homeAndClear = "\x1b[H\x1b[J"
			frame = homeAndClear + fitScreen(strings.TrimSuffix(frame, "\n"), columns, rows)
		}
	}
	_, err := fmt.Fprintln(w, frame)
	return err
}

// fitScreen leaves a row for the cursor, and one to say what was cut.
func fitScreen(frame string, columns, rows int) string {
	if columns < 1 || rows < 3 {
		return frame
	}
	lines := strings.Split(frame, "\n")
	var used, fitting int
	for _, line := range lines {
		if used += max((cells(line)+columns-1)/columns, 1); used <= rows-2 {
			fitting++
		}
	}
	if used < rows {
		return frame
	}
	return strings.Join(append(lines[:fitting], fmt.Sprintf("... and %d more lines", len(lines)-fitting)), "\n")
}

func cells(line string) (count int) {
	for _, r := range line {
		count++
		if kind := width.LookupRune(r).Kind(); kind == width.EastAsianWide || kind == width.EastAsianFullwidth {
			count++
		}
	}
	return count
}
