package datapath

import (
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/engine"
)

func TestTheEngineHearsOfACrowdedUplink(t *testing.T) {
	for name, c := range map[string]struct{ repaired, copies, crowded bool }{
		"beside other traffic":  {true, false, true},
		"with nothing repaired": {false, false, false},
		"beside our own copies": {true, true, false},
	} {
		inRig(t, nil, func(r *rig) {
			flow := r.connect(host(1), 1)
			if c.repaired {
				flow.act(do(engine.Repaired, 0)...)
			}
			// One packet's worth passes each millisecond, and the shares swing.
			var next engine.PacketID
			for i := range 600 {
				switch {
				case i%3 != 0 || i/30%2 == 0:
					flow.packets(1)
					next++
				case c.copies:
					flow.act(do(engine.Resend, next-1)...)
				default:
					r.kernel.with(func() { r.kernel.sent += 1242 })
				}
				r.sleep(time.Millisecond)
			}
			flow.script(func(s *script) {
				if got := s.seen[len(s.seen)-1].Crowded; got != c.crowded {
					t.Errorf("%s: crowded = %v", name, got)
				}
			})
		})
	}
}
