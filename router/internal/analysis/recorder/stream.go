package recorder

import (
	"bufio"
	"context"
	"net/http"

	"github.com/pemi-router/pemi-router/router/internal/trace"
)

// Stream answers a request with a trace of tap that has no end record, as [Run]
// delivers it. Once the header has arrived, no event is missed unreported.
func Stream(ctx context.Context, tap Tap, header trace.Header, w http.ResponseWriter) error {
	buffered := bufio.NewWriterSize(w, 64<<10)
	out, _ := trace.NewWriter(buffered, header) // Flush reports a failure
	send := func(batch []trace.Record) error {
		for i := range batch {
			if err := out.Write(&batch[i]); err != nil {
				return err
			}
		}
		if err := buffered.Flush(); err != nil {
			return err
		}
		return http.NewResponseController(w).Flush()
	}
	if err := send(nil); err != nil {
		tap.Close()
		return err
	}
	return Run(ctx, tap, send)
}
