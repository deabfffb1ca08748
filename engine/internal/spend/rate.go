package spend

const (
	// priorPackets is the packets to a hole that are assumed at first. Senders
	// skip a number about this often early on, and no kind of hole is favoured.
	priorPackets = 250
	// rateMemory is the packets after which a rate's counts are halved.
	rateMemory = 1 << 14
	// leastOdds of a hole being ours are kept, so that a link that turns lossy is noticed.
	leastOdds = 1.0 / 8
)

// Rate is how often a kind of hole occurs.
type Rate struct{ holes, packets float32 }

// Packet counts a packet.
func (r *Rate) Packet() {
	if r.packets++; r.packets >= rateMemory {
		r.holes, r.packets = r.holes/2, r.packets/2
	}
}

// Fade follows [Rate.Packet] for holes that grow rarer with a flow's age: most senders double the
// interval between skipped numbers, and slow start ends only once. A hole's weight halves as the age doubles.
func (r *Rate) Fade() { r.holes -= r.holes / (r.packets + priorPackets) }

// Hole counts a hole that is of this kind with some chance.
func (r *Rate) Hole(chance float64) { r.holes += float32(chance) }

// PerPacket is the estimate.
func (r *Rate) PerPacket() float64 { return float64((r.holes + 1) / (r.packets + priorPackets)) }

// shown is the estimate without the hole that is assumed at first.
func (r *Rate) shown() float64 { return float64(r.holes / (r.packets + priorPackets)) }

// Expect returns the chances that so many packets hold a hole of each kind.
func Expect(losses, foreign *Rate, packets float64) (isOurs, isForeign float64) {
	chance := func(perPacket float64) float64 { return perPacket * packets / (1 + perPacket*packets) }
	return chance(max(losses.PerPacket(), leastOdds*foreign.PerPacket())), chance(foreign.PerPacket())
}

// Frequent reports more holes than a sender's skipped numbers explain.
func (r *Rate) Frequent() bool { return r.holes > 3 && r.PerPacket() > 0.5/priorPackets }
