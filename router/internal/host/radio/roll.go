package radio

import (
	"net/netip"
	"sync"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// ReadEvery is how often the kernel is asked at most, however many ask us.
const ReadEvery = 400 * time.Millisecond

// Roll knows the stations by their IP addresses. The zero value is ready, and safe
// for concurrent use.
type Roll struct {
	mu     sync.Mutex
	read   time.Time
	latest map[netip.Addr]*report.Radio
}

// Stations is empty on a wired LAN, or if the kernel will not say. The result must not be changed.
func (r *Roll) Stations() map[netip.Addr]*report.Radio {
	r.mu.Lock()
	defer r.mu.Unlock()
	if time.Since(r.read) < ReadEvery {
		return r.latest
	}
	r.read, r.latest = time.Now(), nil
	if stations, _ := Stations(); len(stations) > 0 {
		neighbours, _ := netlink.NeighList(0, netlink.FAMILY_ALL)
		r.latest = byAddress(stations, neighbours)
	}
	return r.latest
}

func byAddress(stations []report.Radio, neighbours []netlink.Neigh) map[netip.Addr]*report.Radio {
	byStation := map[string]*report.Radio{}
	for i := range stations {
		byStation[stations[i].Station] = &stations[i]
	}
	found := map[netip.Addr]*report.Radio{}
	for _, n := range neighbours {
		addr, ok := netip.AddrFromSlice(n.IP)
		if station := byStation[n.HardwareAddr.String()]; ok && station != nil {
			found[addr.Unmap()] = station
		}
	}
	return found
}

// Since is a station's state now, with its counts from an earlier one on. If there
// is none, or it has joined anew, the counts stand whole.
func Since(now, earlier *report.Radio) *report.Radio {
	if now == nil || earlier == nil || now.Station != earlier.Station || now.Packets != nil && earlier.Packets != nil && *now.Packets < *earlier.Packets {
		return now
	}
	less := func(count, before *uint64) *uint64 {
		switch {
		case count == nil || before == nil:
			return count
		case *before > *count: // it has wrapped, or the driver has miscounted
			return nil
		}
		return new(*count - *before)
	}
	span := *now
	span.Packets, span.Retries, span.Failures = less(now.Packets, earlier.Packets), less(now.Retries, earlier.Retries), less(now.Failures, earlier.Failures)
	return &span
}

// Failing lists the addresses whose stations' failures have risen.
func Failing(now, earlier map[netip.Addr]*report.Radio) (addrs []netip.Addr) {
	for addr, station := range now {
		if failures := Since(station, earlier[addr]).Failures; earlier[addr] != nil && failures != nil && *failures > 0 {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}
