package spend

import (
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/path"
)

const (
	// A window counts as smallestWindow at least, since a loss also delays data, and
	// as largestWindow at most, beyond which chances are too small to be trusted.
	smallestWindow, largestWindow = 32, 128
	// rampPackets is about a home line's window. Slow start adds one for each packet sent.
	rampPackets = 256
	// A wait costs waitHarm times the packets that it delays: the sender then bursts,
	// and a second gap may come and blur the first. Fitted on the tests' model.
	waitHarm = 3.25
	// slightWindow is the packets a round trip up to which a flow is thin, and squeezes no one.
	slightWindow = 4
	// LeastProof is the clean packets that any flow is watched for. At 0.25% loss
	// that misjudges one flow in 150.
	LeastProof = 2000
)

// Stake is what a flow stands to lose. A sender that halves a window of W
// packets regains one each round trip, and so sends W²/8 fewer.
type Stake struct {
	// Window is the packets in a round trip of RTT, and Reach what the line has been seen to carry.
	Window, Reach float64
	RTT           time.Duration
	// Young says that the flow is probably in slow start, where a cut costs it
	// the window that it would have reached. Sent is its packets so far.
	Young bool
	Sent  float64
}

// window counts a thin flow as the largest too. With a lower stake, a call spends its
// few copies on guesses, and has none left for a gap.
func (s Stake) window() float64 {
	if s.Young || !s.Squeezes() {
		return largestWindow
	}
	return min(max(s.Reach, smallestWindow), largestWindow)
}

// Goal is the window that the sender may reach if it hears of no loss.
func (s Stake) Goal() float64 {
	if s.Young {
		return max(s.Reach, largestWindow)
	}
	return s.Reach
}

// usualCut is the cost of halving a full window.
func (s Stake) usualCut() float64 { return s.window() * s.window() / 8 }

// Cut is the cost of a loss that the sender hears of. Early in slow start it leaves
// next to nothing of the window, and so up to twice as much to regain.
func (s Stake) Cut() float64 {
	if !s.Young {
		return s.usualCut()
	}
	regain := max(2-s.Sent/rampPackets, 1)
	return regain * regain * s.usualCut()
}

// FullCut is that cost with no upper bound on the window.
func (s Stake) FullCut() float64 { return max(s.Cut(), s.Reach*s.Reach/8) }

// Wait is the cost of keeping the sender waiting.
func (s Stake) Wait(d time.Duration) float64 {
	return waitHarm * max(s.Window, smallestWindow) * float64(d) / float64(s.RTT)
}

// Timeout is the cost of a loss that only the sender's probe timeout reveals. It idles
// the window, but a flow as thin as a call has none to speak of, however young it is.
func (s Stake) Timeout() float64 {
	window := s.window()
	if !s.Squeezes() {
		window = smallestWindow
	}
	return window * float64(s.RTT+path.ReplyDelay) / float64(s.RTT)
}

// Patience is how long a hold pays that has this chance of averting a cut. On a link
// that has shown no loss the wait counts at its full harm, since nothing makes up for it.
func (s Stake) Patience(chance float64, lossy bool) time.Duration {
	if !lossy {
		return path.Scale(s.RTT, chance*s.usualCut()/s.Wait(s.RTT))
	}
	return path.Scale(s.RTT, chance*s.window()/8)
}

// Proof is the packets that must pass without a loss to show that the link does
// not hold a window back. A window of W needs a loss rate under 1.5/W² (Mathis
// et al., 1997), and three times as many clean packets show that with 95% confidence.
func Proof(window float64) float64 { return max(2*window*window, LeastProof) }

// Squeezes reports a flow that is large enough to matter to others on a full link.
func (s Stake) Squeezes() bool { return s.Window > slightWindow }

// Fills reports that the flow has over two packets in a queue, as Copa's default allows.
func (s Stake) Fills(queue time.Duration) bool { return s.Window*float64(queue) > 2*float64(s.RTT) }
