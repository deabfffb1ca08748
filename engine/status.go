package engine

import "time"

// Status is a flow's state and its counters. All but the counts of datagrams,
// copies, holds and probes are estimates.
type Status struct {
	Reason Reason
	// Sender is the side of the dominant direction's source, if HasSender.
	Sender    Side
	HasSender bool
	// RTT is the smoothed round trip to each side; zero if not yet known.
	RTT [2]time.Duration
	// Datagrams and Bytes count what came from each side.
	Datagrams [2]uint64
	Bytes     [2]uint64
	// ReplyRatio is the recent number of replies a packet.
	ReplyRatio float64
	Flowlets   uint64
	Suspected  uint64
	Copies     uint64
	// Ahead counts those of Copies that were sent before any gap showed. Hidden is
	// the losses that they made up for, by the measured loss rate; Repaired leaves those out.
	Ahead, Hidden uint64
	Repaired      uint64
	Held          uint64
	Probes        uint64
	// Exposed counts the gaps in a download that its sender heard of: losses
	// anywhere on the path, and numbers that it skipped.
	Exposed uint64
	// Bulk says that the sender has had more to send for a good while.
	Bulk     bool
	Response Response
}

// Status reports on the flow.
func (f *Flow) Status(now Time) Status {
	p, out := &f.path, &f.out
	return Status{
		Reason: f.reason(now), Sender: p.Sender, HasSender: p.Decided(),
		RTT:       [2]time.Duration{p.RTT[LAN].Smoothed, p.RTT[WAN].Smoothed},
		Datagrams: p.Datagrams, Bytes: p.Bytes, ReplyRatio: p.ReplyRatio(),
		Flowlets: out.Flowlets, Suspected: out.Suspected, Copies: out.Copies,
		Ahead: out.Ahead, Hidden: uint64(out.Hidden), Repaired: out.Repaired, Held: out.Held, Probes: out.Probes,
		Exposed: out.Exposed, Bulk: f.policy.Bulk(), Response: Response(f.server.learnt.Response),
	}
}

func (f *Flow) reason(now Time) Reason {
	switch reason := Reason(f.policy.Reason(now)); {
	case f.path.Silent(now):
		return Unanswered
	case reason != "":
		return reason
	case !f.path.Decided():
		return Starting
	}
	return NoLoss
}
