package response

import (
	"testing"

	"github.com/pemi-router/pemi-router/engine/internal/event"
)

func TestOnlyAFallThatLastsIsACut(t *testing.T) {
	for name, c := range map[string]struct {
		rates []float32
		want  event.Response
	}{
		"Reno":    {[]float32{100, 50, 52, 54}, event.Slows},
		"CUBIC":   {[]float32{100, 70, 75, 78}, event.Slows},
		"a stall": {[]float32{100, 20, 100, 100}, ""},
	} {
		var server Server
		w := Watch{rounds: answerRounds, highest: 100, previous: 100}
		for _, rate := range c.rates {
			w.endRound(rate, &server)
		}
		if server.Response != c.want {
			t.Errorf("%s: %q, want %q", name, server.Response, c.want)
		}
	}
}
