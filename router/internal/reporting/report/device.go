package report

import (
	"cmp"
	"slices"
)

// Device says who a client is, and what its owner has chosen for it.
type Device struct {
	// ID is the MAC address or, on a link that has none, the IP address.
	ID  string `json:"id"`
	MAC string `json:"mac,omitempty"`
	// Addresses are of both families.
	Addresses []string `json:"addresses"`
	// Excluded says that the config leaves the device alone.
	Excluded bool `json:"excluded"`
	// Paused says that `pause` has switched its repair off, for PausedSeconds more;
	// zero means until `resume`.
	Paused        bool    `json:"paused"`
	PausedSeconds float64 `json:"paused_seconds"`
	// Withheld says that `compare` has switched its repair off for a turn.
	Withheld bool `json:"withheld"`
	// TCPOff says that its settings leave TCP alone.
	TCPOff bool `json:"tcp_off"`

	// Link says how its last hop does now.
	Link string `json:"link"`
	// The speeds are of the last 10 s, and UnwatchedMbit is the part of DownMbit whose loss cannot
	// be seen. Totals are since the router started, or the device's last silent hour.
	UnwatchedMbit float64 `json:"unwatched_mbit"`
	DownMbit      float64 `json:"down_mbit"`
	UpMbit        float64 `json:"up_mbit"`
	Totals        Totals  `json:"totals"`
}

// The states of a device's link.
const (
	LinkLossy   = "lossy"
	LinkGood    = "good"
	LinkUnknown = "unknown"
	LinkIdle    = "idle" // it carries nothing to judge by
	// The router does not look at this device, or at its kind of traffic.
	LinkUnwatched = "unwatched"
	LinkGone      = "gone" // it has left, or its LAN is down
)

// InUse reports a device that has traffic now.
func (d *Device) InUse() bool { return d.Link != LinkIdle && d.Link != LinkGone }

// Connected returns the clients that have not left, in the same order.
func Connected(clients []Client) []Client {
	return slices.DeleteFunc(slices.Clone(clients), func(c Client) bool { return c.Link == LinkGone })
}

// Judged reports a device whose loss is known, and is of now.
func (d *Device) Judged() bool { return d.Link == LinkLossy || d.Link == LinkGood }

// Label is the client's name, or else its address.
func (c *Client) Label() string { return cmp.Or(c.Name, c.Address, c.ID) }

// Usage is a device's totals since the router met it. They never fall while it is
// listed; a device that was forgotten starts again from zero.
type Usage struct {
	ID   string `json:"id"`
	Name string `json:"name,omitempty"`
	Totals
}

// Volume counts the bytes of IP packets, without our copies.
type Volume struct {
	Down uint64 `json:"down"`
	Up   uint64 `json:"up"`
}

// Totals is what passed in some span of time. Spans can be added and subtracted.
type Totals struct {
	// The volumes include what the kernel forwarded alone.
	TCP   Volume `json:"tcp_bytes"`
	QUIC  Volume `json:"quic_bytes"`
	Other Volume `json:"other_bytes"`
	// Observed counts the packets to the device whose fate on the last hop was
	// followed, and Lost those that it lost. With none observed, the loss is unknown.
	Observed uint64 `json:"observed"`
	Lost     uint64 `json:"lost"`
	// Repairs counts the copies that the device needed.
	Repairs     uint64 `json:"repairs"`
	Copies      uint64 `json:"copies"`
	CopiedBytes uint64 `json:"copied_bytes"`
	// AirMicros is the time on air of the copies that were sent at a known rate.
	AirMicros uint64 `json:"air_us"`
}

// Counts lists every count. The history stores them in this order, so new ones go last.
func (t *Totals) Counts() [12]*uint64 {
	return [...]*uint64{
		&t.TCP.Down, &t.TCP.Up, &t.QUIC.Down, &t.QUIC.Up, &t.Other.Down, &t.Other.Up,
		&t.Observed, &t.Lost, &t.Repairs, &t.Copies, &t.CopiedBytes, &t.AirMicros,
	}
}

// Add adds other's counts to t.
func (t *Totals) Add(other Totals) {
	theirs := other.Counts()
	for i, count := range t.Counts() {
		*count += *theirs[i]
	}
}

// Since is what has been added after earlier. If a count has fallen, the device
// has started again from zero, so all of t is new.
func (t Totals) Since(earlier Totals) Totals {
	span, theirs := t, earlier.Counts()
	for i, count := range span.Counts() {
		if *count < *theirs[i] {
			return t
		}
		*count -= *theirs[i]
	}
	return span
}

// Down is the bytes of every protocol to the device.
func (t Totals) Down() uint64 { return t.TCP.Down + t.QUIC.Down + t.Other.Down }

// Up is the bytes of every protocol from the device.
func (t Totals) Up() uint64 { return t.TCP.Up + t.QUIC.Up + t.Other.Up }

// leastObserved is the fewest packets in which a link that loses 1% should show it.
const leastObserved = 200

// Loss is the fraction that the last hop lost, if enough was observed to tell.
func (t Totals) Loss() (fraction float64, known bool) {
	if t.Observed < leastObserved {
		return 0, false
	}
	return min(float64(t.Lost)/float64(t.Observed), 1), true
}
