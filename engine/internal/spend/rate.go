package spend

const (
	// priorPackets is the packets to a gap that are assumed at first. Senders
	// skip a number about this often early on, and no kind of gap is favoured.
	priorPackets = 250
	// A packet and its twin are assumed to be lost together once in priorTwins.
	priorTwins = 1500
	// rateMemory is the packets after which a rate's counts are halved.
	rateMemory = 1 << 14
	// leastOdds of a gap being ours are kept, so that a link that turns lossy is noticed.
	leastOdds = 1.0 / 8
)

// Rate is how often a kind of gap occurs.
type Rate struct{ gaps, packets float32 }

// Add counts packets, and the gaps that are likely of this kind.
func (r *Rate) Add(packets int, gaps float64) {
	r.gaps, r.packets = r.gaps+float32(gaps), r.packets+float32(packets)
	if r.packets >= rateMemory {
		r.gaps, r.packets = r.gaps*rateMemory/2/r.packets, rateMemory/2
	}
}

// Fade follows each packet for gaps that grow rarer with a flow's age: most senders double the
// interval between skipped numbers, and slow start ends only once. A gap's weight halves as the age doubles.
func (r *Rate) Fade() { r.gaps -= r.gaps / (r.packets + priorPackets) }

// PerPacket is the estimate.
func (r *Rate) PerPacket() float64 { return float64((r.gaps + 1) / (r.packets + priorPackets)) }

// PerTwin is the estimate for packets that are sent twice.
func (r *Rate) PerTwin() float64 { return float64((r.gaps + 1) / (r.packets + priorTwins)) }

// Shown is the estimate without the gap that is assumed at first.
func (r *Rate) Shown() float64 { return float64(r.gaps / (r.packets + priorPackets)) }

// Expect returns the chances that so many packets hold a gap of each kind.
func Expect(losses, foreign *Rate, packets float64) (isOurs, isForeign float64) {
	chance := func(perPacket float64) float64 { return perPacket * packets / (1 + perPacket*packets) }
	return chance(max(losses.PerPacket(), leastOdds*foreign.PerPacket())), chance(foreign.PerPacket())
}

// Rare reports no more gaps than a sender's skipped numbers explain, and Frequent surely more.
func (r *Rate) Rare() bool     { return r.PerPacket() < 0.5/priorPackets }
func (r *Rate) Frequent() bool { return r.gaps > 3 && !r.Rare() }
