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

// Each flow's slow start fills the queue, which then hides a cut or two.
func TestShrugsDoNotAddUpOverFlows(t *testing.T) {
	var server Server
	shrugOff := func(losses int) {
		w := Watch{highest: 100, previous: 100, telling: true}
		for range losses {
			for w.rounds = answerRounds; w.Asking(); {
				w.endRound(100, &server)
			}
		}
	}
	shrugOff(2)
	if shrugOff(2); server.Response != "" {
		t.Errorf("after two flows with two each: %q", server.Response)
	}
	if shrugOff(3); server.Response != event.Ignores {
		t.Errorf("after three in one flow: %q", server.Response)
	}
}
