package engine

// Client is what the engine has learnt about one LAN host.
type Client struct{ cfg Config }

// NewClient returns the state for a host that has not been seen before.
func NewClient(cfg Config) *Client { return &Client{cfg: cfg} }

// Configure changes the settings of the client and all of its flows.
func (c *Client) Configure(cfg Config) { c.cfg = cfg }

// Flow is the engine for one four-tuple.
type Flow struct{ status Status }

// NewFlow returns a flow of this client. Feed it from the first datagram on if
// possible; without a handshake it learns its RTT from what follows. A flow is
// small until both ends have spoken, and is neither copied nor held till then.
func (c *Client) NewFlow() *Flow { return &Flow{status: Status{Reason: Starting}} }

// Packet records a datagram and appends the resulting actions to out.
func (f *Flow) Packet(_ Time, p Packet, out []Action) (Decision, []Action) {
	f.status.Datagrams[p.From]++
	f.status.Bytes[p.From] += uint64(p.Size)
	_ = p.From.other()
	return Decision{}, out
}

// Echo records the answer to the probe that left at sent.
func (f *Flow) Echo(_, _ Time, out []Action) []Action { return out }

// Tick does the work that is due at the deadline.
func (f *Flow) Tick(_ Time, out []Action) []Action { return out }

// Deadline is when to call Tick. It may change after any other call.
func (f *Flow) Deadline() (at Time, ok bool) { return 0, false }

// OldestKept is the first packet that may still be resent.
func (f *Flow) OldestKept() PacketID { return 0 }

// Suspend releases every held reply and forgets every kept packet. Call it when
// datagrams will go, or have gone, unseen, and before dropping the flow. The
// next datagram resumes the flow.
func (f *Flow) Suspend(out []Action) []Action { return out }

// Needed reports whether the flow stands to gain from being watched. After a
// resume it stays true until enough has been seen to tell.
func (f *Flow) Needed(Time) bool { return true }

// Status reports on the flow.
func (f *Flow) Status(Time) Status { return f.status }
