package datapath

import (
	"net/netip"
	"slices"

	"github.com/pemi-router/pemi-router/engine"
)

// maxServers is how many far ends a client remembers. Flows keep theirs regardless.
const maxServers = 16

type server struct {
	addr   netip.Addr
	learnt *engine.Server
}

// servers lists a client's far ends, the longest unused first.
type servers []server

func (list *servers) find(addr netip.Addr) *engine.Server {
	found := server{addr: addr}
	if i := slices.IndexFunc(*list, func(s server) bool { return s.addr == addr }); i >= 0 {
		found = (*list)[i]
		*list = slices.Delete(*list, i, i+1)
	} else if found.learnt = new(engine.Server); len(*list) == maxServers {
		*list = slices.Delete(*list, 0, 1)
	}
	*list = append(*list, found)
	return found.learnt
}
