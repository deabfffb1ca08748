package dashboard

import (
	"context"
	"net"
	"net/http"
	"sync"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

type trustKey struct{}

// withTrust lets a connection's requests ask, once, whether a trusted user made it.
func (s *Server) withTrust(ctx context.Context, conn net.Conn) context.Context {
	return context.WithValue(ctx, trustKey{}, sync.OnceValue(func() bool {
		uid, known := owner(conn)
		return known && s.source.Trusts(uid)
	}))
}

// privileged reports a request that may learn whom clients talk to: one with the
// token, or from root or the group on this host. A proxy speaks for others than its user.
func (s *Server) privileged(r *http.Request) bool {
	if s.config.Load().hasToken(r) {
		return true
	}
	trusted, _ := r.Context().Value(trustKey{}).(func() bool)
	return trusted != nil && r.Header.Get("Forwarded")+r.Header.Get("X-Forwarded-For") == "" && trusted()
}

// owner asks the kernel whose socket is at the other end of conn.
func owner(conn net.Conn) (uid uint32, known bool) {
	ours, theirs := conn.LocalAddr().(*net.TCPAddr), conn.RemoteAddr().(*net.TCPAddr)
	for _, family := range []uint8{unix.AF_INET, unix.AF_INET6} {
		sockets, _ := netlink.SocketDiagTCP(family) // without an answer, nobody is trusted
		for _, socket := range sockets {
			// A socket that has been closed has no inode, and would pass for root's.
			if id := socket.ID; socket.INode != 0 && sameEnd(theirs, id.Source, id.SourcePort) && sameEnd(ours, id.Destination, id.DestinationPort) {
				return socket.UID, true
			}
		}
	}
	return 0, false
}

func sameEnd(end *net.TCPAddr, ip net.IP, port uint16) bool {
	return end.IP.Equal(ip) && end.Port == int(port)
}
