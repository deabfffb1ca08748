package acksize

const (
	// openingRise is the most by which a flow's first ACK exceeds the floor: a few gaps.
	openingRise = 4 * rangeBytes
	// After so many datagrams of other sizes, it is the floor that has changed.
	openingOthers = 4
)

// Opening is the floor with which a client's last two flows to one server began. Without
// it, a gap in a flow's first packets is in every ACK, and passes for the floor.
// The zero value is ready.
type Opening struct{ last, before int16 }

// floor takes the lower one, since a skipped number may have raised the other. It
// reports false for a datagram that does not fit, such as a request.
func (o *Opening) floor(size int) (floor int16, isAck bool) {
	if o.last == 0 {
		return int16(size), true
	}
	known := int(min(o.last, o.before))
	return int16(min(known, size)), size >= known-1 && size <= known+openingRise
}

func (o *Opening) learn(floor int16) {
	if o.before = o.last; o.before == 0 {
		o.before = floor
	}
	o.last = floor
}

// begin sets the first floor, unless this ACK is not the one to do it.
func (g *Reader) begin(size int, prior *Prior) (begun bool) {
	floor, isAck := int16(size), true
	if g.opening = prior.Opening != nil && prior.Number < growthFrom; g.opening {
		if g.others == openingOthers {
			*prior.Opening = Opening{}
		}
		floor, isAck = prior.Opening.floor(size)
	}
	if !isAck {
		g.others++
		return false
	}
	g.habits, g.ungrown, g.lowest = usualHabits, floor, float32(floor)
	g.beam = append(g.beam, reading{state{floor: floor}, 1})
	return true
}
