package datapath

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/engine"
	"github.com/pemi-router/pemi-router/netstack/steer"
	"github.com/pemi-router/pemi-router/router/internal/reporting/household"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

var (
	phone, tablet     = [6]byte{2, 0, 0, 0, 0, 1}, [6]byte{2, 0, 0, 0, 0, 2}
	phoneID, tabletID = "02:00:00:00:00:01", "02:00:00:00:00:02"
	phone4, phone6    = host(1), netip.MustParseAddr("fd00::a")
)

func (r *rig) holds(mac [6]byte, addrs ...netip.Addr) {
	r.kernel.with(func() {
		if r.kernel.macs == nil {
			r.kernel.macs = map[netip.Addr][6]byte{}
		}
		for _, addr := range addrs {
			r.kernel.macs[addr] = mac
		}
	})
}

func (r *rig) listed(id string, neighbours ...Neighbour) report.Client {
	r.Helper()
	clients := r.path.Clients(neighbours...)
	i := slices.IndexFunc(clients, func(c report.Client) bool { return c.ID == id })
	if i < 0 {
		r.Fatalf("%s is not among %+v", id, clients)
	}
	return clients[i]
}

func (r *rig) profileAt(addr netip.Addr) (profile engine.Profile) {
	r.path.do(func(l *loop) { profile = l.clientAt(addr).settings.Engine.Profile })
	return profile
}

func TestADeviceIsOneClientInBothFamilies(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		r.holds(phone, phone4, phone6)
		r.connect(phone6, 1).wantHelped("over IPv6")
		r.connect(phone4, 1).wantHelped("over IPv4")
		c := r.listed(phoneID)
		if c.MAC != phoneID || c.Address != "10.1.0.1" || !slices.Equal(c.Addresses, []string{"10.1.0.1", "fd00::a"}) || c.Flows != 2 || c.Copies != 2 {
			t.Errorf("the phone is %+v", c)
		}
	})
}

func TestAnAddressThatChangesHandsTakesNothingAlong(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		r.holds(phone, phone4, phone6)
		r.connect(phone6, 1)
		r.connect(phone4, 1).wantHelped("at first")
		r.sleep(2 * holderTime)
		r.holds(tablet, phone4)
		r.connect(phone4, 2)
		if was, is := r.listed(phoneID), r.listed(tabletID); was.Address != "fd00::a" || was.Copies != 1 || is.Flows != 1 || is.Copies != 0 {
			t.Errorf("the phone is %+v, and the tablet %+v", was, is)
		}
	})
}

func TestSettingsForAMACAddressCoverEveryAddress(t *testing.T) {
	inRig(t, func(o *Options) {
		paper := o.Engine
		paper.Profile = engine.Paper
		o.Overrides = []Override{{MAC: phone, Exclude: true}, {Prefix: netip.MustParsePrefix("fd00::/64"), Engine: paper}}
	}, func(r *rig) {
		tablet6 := phone6.Next()
		r.holds(phone, phone4, phone6)
		r.holds(tablet, host(2), tablet6)
		for _, addr := range []netip.Addr{phone4, phone6, host(2), tablet6} {
			r.connect(addr, 1)
		}
		if c := r.listed(phoneID, Neighbour{MAC: phone, Addresses: []netip.Addr{phone6}}); !c.Excluded || c.Flows != 0 {
			t.Errorf("the phone is %+v", c)
		}
		if c := r.listed(tabletID); c.Flows != 2 || r.profileAt(host(2)) != engine.Auto || r.profileAt(tablet6) != engine.Paper {
			t.Errorf("an entry for a subnet should cover only the tablet's address in it: %+v", c)
		}
	})
}

func TestEveryAddressBehindARepeaterIsHelped(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		var all []connection
		for i := range 3 * maxAddresses {
			r.holds(phone, host(i+1))
			all = append(all, r.connect(host(i+1), 1))
		}
		for _, c := range all {
			c.wantHelped("beside many others")
		}
		if c := r.listed(phoneID); c.Flows != len(all) {
			t.Errorf("the repeater has %d flows", c.Flows)
		}
	})
}

func TestUsageCountsEachByteOnceAndNeverFalls(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		r.holds(phone, phone4, phone6)
		counted := func(addr netip.Addr, down steer.Bytes) report.Totals {
			r.kernel.with(func() { r.kernel.counts[addr] = steer.Count{Up: steer.Bytes{TCP: 1}, Down: down} })
			usage := r.path.Usage()
			if len(usage) != 1 || usage[0].ID != phoneID {
				t.Fatalf("the usage is %+v", usage)
			}
			return usage[0].Totals
		}
		const datagram = 1228
		r.connect(phone4, 1).wantHelped("at first") // which makes two datagrams down, and a copy
		counted(phone4, steer.Bytes{UDP: 2*datagram + 70, QUIC: 5000})
		got := counted(phone6, steer.Bytes{TCP: 900, Other: 30})
		if got.QUIC.Down != 2*datagram+5000 || got.TCP.Down != 900 || got.Other.Down != 100 || got.Copies != 1 || got.CopiedBytes != datagram {
			t.Errorf("the totals are %+v", got)
		}
		r.path.do(func(l *loop) { l.removeClient(l.table.byAddr[phone4]) })
		if later := counted(phone6, steer.Bytes{TCP: 50}); later.TCP.Down != 950 || later.QUIC != got.QUIC || later.Copies != 1 {
			t.Errorf("once the loop and the kernel have forgotten, the totals are %+v", later)
		}
	})
}

func TestPausesEndAsTheyWereToldTo(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		r.holds(phone, phone4)
		r.holds(tablet, host(2))
		want := func(when string, ofPhone, ofTablet engine.Profile) {
			t.Helper()
			if a, b := r.profileAt(phone4), r.profileAt(host(2)); a != ofPhone || b != ofTablet {
				t.Errorf("%s the phone has %s and the tablet %s, want %s and %s", when, a, b, ofPhone, ofTablet)
			}
		}
		c := r.connect(phone4, 1)
		r.path.Pause("", 3*time.Second)
		noError := r.path.Reconfigure(r.opts) == nil
		want("after a pause of all and a reload", engine.Observe, engine.Observe)
		if listed := r.listed(phoneID); !noError || !listed.Paused || listed.PausedSeconds != 3 || listed.Profile != "auto" || r.path.Flows()[0].Reason != "paused" {
			t.Errorf("the phone is %+v", listed)
		}
		r.path.Resume(tabletID)
		want("once the tablet has resumed", engine.Observe, engine.Auto)
		r.sleep(3*time.Second + steer.RenewEvery)
		want("when the time is up", engine.Auto, engine.Auto)
		c.wantHelped("after the pause")

		r.path.Pause(tabletID, 0)
		r.path.Withhold(tabletID, time.Second)
		r.path.Withhold(phoneID, time.Second)
		want("while both are withheld", engine.Observe, engine.Observe)
		if listed := r.listed(phoneID); !listed.Withheld || listed.Paused {
			t.Errorf("the phone is %+v", listed)
		}
		r.sleep(time.Second + steer.RenewEvery)
		want("when that has lapsed", engine.Auto, engine.Observe)
		r.path.Resume("")
		want("after all resume", engine.Auto, engine.Auto)

		r.path.Pause(tabletID, time.Hour)
		r.path.Pause("", 2*time.Second)
		if left := r.path.Pause(phoneID, time.Second); left != 2*time.Second {
			t.Errorf("under a pause of all for 2 s, the phone's is said to last %v", left)
		}
		r.sleep(2*time.Second + steer.RenewEvery)
		want("when the shorter pause of all is over", engine.Auto, engine.Observe)
	})
}

func TestPauseLeavesAnIdleFlowItsResult(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		r.connect(phone4, 1).wantHelped("at first")
		r.sleep(household.Quiet)
		before := r.path.Flows()[0].Reason
		if r.path.Pause("", 0); r.path.Flows()[0].Reason != before {
			t.Errorf("%q became %q", before, r.path.Flows()[0].Reason)
		}
	})
}

func TestDeviceIsLeftOutOnlyIfAllItsAddressesAre(t *testing.T) {
	inRig(t, func(o *Options) {
		o.Overrides = []Override{{Prefix: netip.MustParsePrefix("10.1.0.0/24"), Exclude: true}}
	}, func(r *rig) {
		for other, want := range map[netip.Addr]bool{phone6: false, netip.MustParseAddr("fe80::1"): true} {
			if c := r.listed(phoneID, Neighbour{MAC: phone, Addresses: []netip.Addr{phone4, other}}); c.Excluded != want {
				t.Errorf("with %v too, the phone is %+v", other, c)
			}
		}
	})
}

func TestStationRateHoldsForAllOfADevicesTraffic(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		r.holds(phone, phone4, host(2))
		r.path.SetStationRates(func(addr netip.Addr) float64 { return map[netip.Addr]float64{phone4: 50e6}[addr] })
		tcpOnly := steer.Count{Down: steer.Bytes{TCP: 9000}, Segments: 6}
		passages := r.path.passages(map[netip.Addr]steer.Count{phone4: tcpOnly, host(2): tcpOnly}, nil, time.Second)
		if len(passages) != 2 || passages[0].link.Rate != 50e6 || passages[1].link.Rate != 50e6 {
			t.Errorf("got %+v", passages)
		}
	})
}

func TestAddressThatHasOnlySentIsNoDeviceOfItsOwn(t *testing.T) {
	inRig(t, nil, func(r *rig) {
		count := steer.Count{Up: steer.Bytes{Other: 64}}
		r.kernel.with(func() { r.kernel.counts[phone6] = count })
		if clients := r.path.Clients(); len(clients) != 0 {
			t.Errorf("the devices are %+v", clients)
		}
		r.holds(phone, phone6)
		if usage := r.path.Usage(); len(usage) != 1 || usage[0].ID != phoneID || usage[0].Other.Up != 64 {
			t.Errorf("once its holder is known, the usage is %+v", usage)
		}
	})
}
