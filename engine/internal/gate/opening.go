package gate

// Opening is the floor with which a client's last two flows to one server began. Without
// it, a hole in a flow's first packets is in every reply, and passes for the floor.
// The zero value is ready.
type Opening struct{ last, before int16 }

// floor takes the lower one, since a skipped number may have raised the other.
func (o *Opening) floor(size int) int16 {
	if o.last == 0 {
		return int16(size)
	}
	return min(o.last, o.before, int16(size))
}

func (o *Opening) learn(floor int16) {
	if o.before = o.last; o.before == 0 {
		o.before = floor
	}
	o.last = floor
}
