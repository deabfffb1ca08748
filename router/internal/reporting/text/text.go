// Package text prepares words and figures for people to read.
package text

import (
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/xrash/smetrics"
)

// Plain returns s with everything that a terminal would act on, rather than
// show, written as an escape: controls, direction overrides and broken UTF-8.
func Plain(s string) string {
	var b strings.Builder
	for s != "" {
		r, size := utf8.DecodeRuneInString(s)
		if r == utf8.RuneError || !unicode.IsPrint(r) {
			quoted := strconv.QuoteToASCII(s[:size])
			b.WriteString(quoted[1 : len(quoted)-1])
		} else {
			b.WriteRune(r)
		}
		s = s[size:]
	}
	return b.String()
}

// Nearest returns the candidate that takes the fewest edits to reach from word,
// and how many it takes. Case is ignored.
func Nearest(word string, candidates []string) (nearest string, edits int) {
	// The comparison is quadratic, and no real name is this long.
	const longest = 64
	word = strings.ToLower(word[:min(len(word), longest)])
	for i, candidate := range candidates {
		if n := smetrics.WagnerFischer(word, strings.ToLower(candidate), 1, 1, 1); i == 0 || n < edits {
			nearest, edits = candidate, n
		}
	}
	return nearest, edits
}

// Bytes writes a count of bytes with a decimal prefix.
func Bytes(n uint64) string {
	if n < 1000 {
		return fmt.Sprintf("%d B", n)
	}
	scaled, prefixes := float64(n)/1000, "kMGTPE"
	for scaled >= 999.95 {
		scaled, prefixes = scaled/1000, prefixes[1:]
	}
	return fmt.Sprintf("%.1f %cB", scaled, prefixes[0])
}

// Age writes a long duration in its two largest units.
func Age(d time.Duration) string {
	const day = 24 * time.Hour
	switch {
	case d >= day:
		return fmt.Sprintf("%d d %d h", d/day, d%day/time.Hour)
	case d >= time.Hour:
		return fmt.Sprintf("%d h %d min", d/time.Hour, d%time.Hour/time.Minute)
	case d >= time.Minute:
		return fmt.Sprintf("%d min %d s", d/time.Minute, d%time.Minute/time.Second)
	}
	return fmt.Sprintf("%d s", d/time.Second)
}

// Seconds is [Age] for a report's fields.
func Seconds(seconds float64) string { return Age(time.Duration(seconds * float64(time.Second))) }

// Figure writes a measured number with no more digits than it deserves.
func Figure(v float64) string {
	switch {
	case v >= 99.95 || v == 0:
		return fmt.Sprintf("%.0f", v)
	case v >= 1.995:
		return fmt.Sprintf("%.1f", v)
	}
	return fmt.Sprintf("%.2f", v)
}

// Count writes n and the noun, in the plural where it needs one.
func Count[N int | uint64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// Wrap breaks s at spaces into lines of at most width bytes, or of one word.
func Wrap(s string, width int) []string {
	var lines []string
	for _, word := range strings.Fields(s) {
		if last := len(lines) - 1; last >= 0 && len(lines[last])+1+len(word) <= width {
			lines[last] += " " + word
		} else {
			lines = append(lines, word)
		}
	}
	return lines
}

// Percent writes a fraction to two digits.
func Percent(fraction float64) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(100*fraction, 'g', 2, 64), 64) // it is a number
	return strconv.FormatFloat(rounded, 'f', -1, 64) + "%"
}
