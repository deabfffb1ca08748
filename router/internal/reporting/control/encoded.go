package control

import (
	"encoding/json"
	"net/http"
	"time"

	"github.com/pemi-router/pemi-router/router/internal/reporting/shared"
)

// Encoded is JSON in pieces, since one growing buffer would take thrice the memory.
type Encoded [][]byte

const pieceSize = 64 << 10

// Write appends to e.
func (e *Encoded) Write(text []byte) (int, error) {
	if last := len(*e) - 1; last < 0 || len((*e)[last])+len(text) > cap((*e)[last]) {
		*e = append(*e, make([]byte, 0, max(len(text), min(pieceSize, 1024<<min(len(*e), 6)))))
	}
	last := &(*e)[len(*e)-1]
	*last = append(*last, text...)
	return len(text), nil
}

// Encode returns the JSON of a report, which always has one.
func Encode(report any) (e Encoded) {
	_ = json.NewEncoder(&e).Encode(report)
	return e
}

// EncodeList returns an object whose one field lists the items, each after edit.
func EncodeList[T any](field string, items []T, edit func(*T)) (e Encoded) {
	_, _ = e.Write([]byte(`{"` + field + `":[`))
	encoder, comma, copied := json.NewEncoder(oneLine{&e}), []byte(","), new(T)
	for i := range items {
		if *copied = items[i]; i > 0 {
			_, _ = e.Write(comma)
		}
		edit(copied)
		_ = encoder.Encode(copied)
	}
	_, _ = e.Write([]byte("]}\n"))
	return e
}

// oneLine drops the newline with which an encoder ends each value.
type oneLine struct{ *Encoded }

func (o oneLine) Write(value []byte) (int, error) {
	_, err := o.Encoded.Write(value[:len(value)-1])
	return len(value), err
}

// Shared answers with encode's result, which the requests of one moment share. Guests
// have their own, so they can neither see more than theirs nor keep the others' old.
func Shared(privileged func(*http.Request) bool, encode func(privileged bool) Encoded) http.Handler {
	answers := map[bool]*shared.Snapshot[Encoded]{}
	for _, trusted := range []bool{false, true} {
		answers[trusted] = shared.New(func() Encoded { return encode(trusted) })
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		answer, release := answers[privileged(r)].Borrow()
		defer release()
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(patience))
		w.Header().Set("Content-Type", "application/json")
		for _, piece := range answer {
			if _, err := w.Write(piece); err != nil {
				return // the reader has gone
			}
		}
	})
}
