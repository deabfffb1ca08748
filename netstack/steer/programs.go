package steer

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"

	"github.com/pemi-router/pemi-router/netstack/steer/internal/bpf"
)

// programs is what we have loaded. All share one set of maps.
type programs struct {
	shared
	spec  *ebpf.CollectionSpec
	edges map[constants]*edgePrograms
}

type shared struct {
	bpf.SteerMaps
	Back *ebpf.Program `ebpf:"pemi_back"`
}

type edgePrograms struct {
	Up   *ebpf.Program `ebpf:"pemi_up"`
	Down *ebpf.Program `ebpf:"pemi_down"`
}

// constants are built into an edge's programs, which spares each packet a look-up.
type constants struct {
	lan                           uint32
	mac                           [6]byte
	ethernet, probeWAN, sampleTCP bool
}

func constantsFor(e edge, cfg Config) constants {
	c := constants{lan: uint32(e.device.index), ethernet: e.mac != nil, probeWAN: cfg.ProbeWAN, sampleTCP: cfg.TCP}
	copy(c.mac[:], e.mac)
	return c
}

func (p *programs) open(echoID uint16) (err error) {
	if p.spec, err = bpf.LoadSteer(); err != nil {
		return err
	}
	p.edges = map[constants]*edgePrograms{}
	// The tag differs from another router's on the way, and leaves alone the low bits that GRED reads.
	return p.load(&p.shared, map[string]any{"echo_id": echoID, "returned": 0x8000 | echoID&^0xf}, nil)
}

func (p *programs) forEdge(c constants) (*edgePrograms, error) {
	if p.edges[c] == nil {
		loaded := new(edgePrograms)
		err := p.load(loaded, map[string]any{
			"lan": c.lan, "lan_mac": c.mac, "ethernet": c.ethernet, "probe_wan": c.probeWAN, "sample_tcp": c.sampleTCP,
		}, map[string]*ebpf.Map{
			"lease": p.Lease, "tun": p.Tun, "places": p.Places, "bypassed": p.Bypassed, "shed": p.Shed, "lossy": p.Lossy,
			"senders": p.Senders, "receivers": p.Receivers, "marks": p.Marks, "counts": p.Counts, "streams": p.Streams,
		})
		if err != nil {
			return nil, err
		}
		p.edges[c] = loaded
	}
	return p.edges[c], nil
}

func (p *programs) load(into any, values map[string]any, maps map[string]*ebpf.Map) (err error) {
	for name, value := range values {
		err = errors.Join(err, p.spec.Variables[name].Set(value))
	}
	if err == nil {
		err = p.spec.LoadAndAssign(into, &ebpf.CollectionOptions{MapReplacements: maps})
	}
	if err != nil {
		return fmt.Errorf("load the steering programs, which need Linux 6.1 or later: %w", err)
	}
	return nil
}

func (p *programs) keepOnly(inUse map[constants]bool) {
	for c, loaded := range p.edges {
		if !inUse[c] {
			_, _ = loaded.Up.Close(), loaded.Down.Close()
			delete(p.edges, c)
		}
	}
}

func (p *programs) close() {
	p.keepOnly(nil)
	_, _ = p.Back.Close(), p.Close()
}
