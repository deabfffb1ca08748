package engine

import (
	"cmp"
	"time"

	"github.com/pemi-router/pemi-router/engine/internal/air"
	"github.com/pemi-router/pemi-router/engine/internal/auto"
	"github.com/pemi-router/pemi-router/engine/internal/paper"
	"github.com/pemi-router/pemi-router/engine/internal/path"
)

// Client is what the engine has learnt about one LAN host.
type Client struct {
	profile Profile
	path    path.Config
	paper   paper.Client
	auto    auto.Client
}

// NewClient returns the state for a host that has not been seen before.
func NewClient(cfg Config) *Client {
	c := &Client{}
	c.Configure(cfg)
	return c
}

// Configure changes the settings of the client and all of its flows.
func (c *Client) Configure(cfg Config) {
	c.profile = cfg.Profile
	c.path = path.Config{Alpha: cfg.Alpha, DominanceRatio: cfg.DominanceRatio, ReplyRatio: cfg.ReplyRatio}
	c.paper.Config = paper.Config{
		Beta: cfg.Beta, WidthRatio: cfg.WidthRatio, CloseInterval: cfg.CloseInterval, CopaDelta: cfg.CopaDelta,
		MaxFlowlet:      min(max(cfg.MaxFlowlet, 1), paper.MaxPackets/4),
		PacketThreshold: min(max(cfg.PacketThreshold, 1), paper.MaxReplies), TimeThreshold: cfg.TimeThreshold,
		MaxCopyShare: cfg.MaxCopyShare, MaxHold: cfg.MaxHold, ProbeWAN: cfg.ProbeWAN,
	}
	c.auto.Config = auto.Config{
		Acts: cfg.Profile == Auto, GiveWay: cfg.GiveWay, DuplicateRate: cfg.DuplicateRate,
		MaxCopyShare: cfg.MaxCopyShare, FollowAir: cfg.FollowAir, MaxHold: cfg.MaxHold,
		KeptLimit: cmp.Or(max(cfg.KeptLimit, 0), MaxKept), HeldLimit: cmp.Or(max(cfg.HeldLimit, 0), MaxHeld),
	}
}

// Link is what the caller knows of a client's last hop. The zero value is nothing.
type Link = air.Link

// SetLink replaces what is known of the last hop.
func (c *Client) SetLink(link Link) { c.auto.Air.Link = link }

// SawTCP takes the TCP segments sent to the client since the last call, how many of them
// the last hop lost, and its round trip, or zero.
func (c *Client) SawTCP(now Time, sent, lost int, rtt time.Duration) {
	c.auto.SawTCP(now, sent, lost, rtt)
}

// ClientStatus is what [Auto] makes of a client's link.
type ClientStatus = auto.Status

// Status reports on the client.
func (c *Client) Status(now Time) ClientStatus { return c.auto.Status(now) }

// ProbeRefused tells the engine that the [Probe] it has just asked for was not
// sent, so that the missing answer does not pass for a loss.
func (c *Client) ProbeRefused() { c.auto.ProbeRefused() }

// Hurry has [Auto] find out sooner how senders respond to loss, at some cost to
// those that slow down. It is for while a user waits for the answer.
func (c *Client) Hurry(on bool) { c.auto.Hurried = on }

// NewFlow returns a flow of this client. Feed it from the first datagram on if
// possible; without a handshake it learns its RTT from what follows. A flow is
// small until both ends have spoken, and is neither copied nor held till then.
func (c *Client) NewFlow() *Flow { return c.NewFlowTo(&Server{}) }

// Server is what the engine has learnt about one far end. The zero value is ready.
type Server struct{ learnt auto.Server }

// NewFlowTo is [Client.NewFlow] for a flow that shares what is learnt about its far end.
func (c *Client) NewFlowTo(server *Server) *Flow {
	f := &Flow{client: c, server: server, path: path.New(&c.path)}
	f.choosePolicy()
	return f
}

// choosePolicy is the one place where the profile matters.
func (f *Flow) choosePolicy() {
	if f.profile = f.client.profile; f.profile == Paper {
		f.policy = f.client.paper.NewFlow(&f.path, &f.out)
	} else {
		f.policy = f.client.auto.NewFlow(&f.path, &f.out, &f.server.learnt)
	}
}
