package config

import (
	"fmt"
	"regexp"
	"strings"
)

// The TOML library keeps a copy of each key's whole path, and of each of its parents',
// so its memory grows with the square of a file that is all one path.
const (
	maxKeyBytes = 200 // with the section's name and the keys around it
	maxNesting  = 8
	// maxKeys counts each part of a dotted key. Each costs about a kilobyte.
	maxKeys = 20_000
)

// token is a string in each of TOML's four forms, a comment, a run of blanks or of other
// characters, or a sign. One that is not closed runs on, so that nothing is read twice.
var token = regexp.MustCompile(`^(?s:"""(?:\\.?|[^\\])*?(?:"{3,5}|$)|'''.*?(?:'{3,5}|$)|"(?:\\.|[^"\\\n])*"?|'[^'\n]*'?|#[^\n]*|[ \t\r]+|[^][{}=,."'# \t\r\n]+|.)`)

// A keyPath measures a key, or the keys that lead to a value.
type keyPath struct{ bytes, depth int }

func (p keyPath) plus(q keyPath) keyPath { return keyPath{p.bytes + q.bytes, p.depth + q.depth + 1} }

// checkBounds finds keys that are too many, too long or too deep, before the library meets it.
func checkBounds(content string) *fault {
	var (
		word, section, path keyPath
		open                []keyPath // the path of each open array and inline table
		assigned, inHeader  bool
		keys                int
	)
	for rest := content; rest != ""; {
		next := rest[:token.FindStringIndex(rest)[1]]
		rest = rest[len(next):]
		if strings.ContainsRune("# \t\r", rune(next[0])) {
			continue
		}
		parent := section
		if len(open) > 0 {
			parent = open[len(open)-1]
		}
		switch {
		case next == "[" && !assigned:
			inHeader = true
		case next == "]" && inHeader:
			section, path, inHeader, keys = word, word, false, keys+word.depth+1
		case next == "=":
			path, assigned, keys = parent.plus(word), true, keys+word.depth+1
		case next == "[" || next == "{":
			open = append(open, path)
		case (next == "]" || next == "}") && len(open) > 0:
			path, open = parent, open[:len(open)-1]
		case next == "\n" || next == ",":
			assigned = len(open) > 0
		case next == ".":
			word.depth++
			continue
		default:
			word.bytes += len(next)
			continue
		}
		if keys > maxKeys || path.bytes > maxKeyBytes || max(path.depth, len(open)) > maxNesting {
			return &fault{
				1 + strings.Count(content[:len(content)-len(rest)-1], "\n"),
				fmt.Sprintf("keys are too many, too long or too deeply nested: the limits are %d keys, %d bytes and %d levels", maxKeys, maxKeyBytes, maxNesting),
			}
		}
		word = keyPath{}
	}
	return nil
}
