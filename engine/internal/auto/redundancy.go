package auto

// Where loss is heavy or comes in clumps, a packet and its twin are often lost together, and too many
// gaps open at once to be searched. Probes have no twins, so they show that.

const (
	// mostTwins leaves a loss of a third about one packet in a hundred.
	mostTwins = 3
	// A packet gets one more twin after clumpProbes are lost within clumpPackets, which independent loss of
	// a few percent seldom does.
	clumpProbes, clumpPackets = 2.5, 60
	// One silence counts as mostProbes, since the client may limit its echoes.
	mostProbes = 2
	// It gets one fewer after calmPackets without that.
	calmPackets = 16000
)

// redundancy is the twins that a client's packets need. The zero value is one.
type redundancy struct {
	extra, calm int
	// lost is the probes that were lost lately, and regaining the packets until the last cut is made up for.
	lost, regaining float64
}

func (r *redundancy) twins() float64 { return float64(1 + r.extra) }

// packet takes one that has a twin.
func (r *redundancy) packet() {
	r.lost, r.regaining = r.lost-r.lost/clumpPackets, max(r.regaining-1, 0)
	if r.calm++; r.calm > calmPackets {
		r.step(-1)
	}
}

func (r *redundancy) lose(probes int) {
	if r.lost += float64(min(probes, mostProbes)); r.lost > clumpProbes {
		r.step(1)
	}
}

// cut takes a sender that has slowed down in spite of the twins. A full queue does that too, but
// only once the sender has regained its window, which takes a third of its square or more.
func (r *redundancy) cut(window float64) {
	if r.regaining > 0 {
		r.step(1)
	}
	r.regaining = window * window / 3
}

func (r *redundancy) step(by int) { *r = redundancy{extra: min(max(r.extra+by, 0), mostTwins-1)} }
