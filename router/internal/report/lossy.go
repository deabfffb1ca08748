package report

// Lossy reports whether so many suspected losses among so many packets stand
// out from the engine's false alarms on a clean link.
func Lossy(suspected, packets uint64) bool {
	const minSuspected, minShare = 3, 0.004
	return suspected >= minSuspected && float64(suspected) >= minShare*float64(packets)
}
