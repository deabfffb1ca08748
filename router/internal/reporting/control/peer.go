package control

import (
	"math"
	"net"
	"net/http"
	"os"
	"os/user"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"
)

type privilegeKey struct{}

// IsPrivileged reports a request of root, the router's own user or its group.
func IsPrivileged(r *http.Request) bool {
	allowed, _ := r.Context().Value(privilegeKey{}).(bool)
	return allowed
}

// Privileged refuses the requests of users who may only read.
func Privileged(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !IsPrivileged(r) {
			http.Error(w, "only root and the router's group (control.group) may do this: use sudo", http.StatusForbidden)
			return
		}
		next.ServeHTTP(w, r)
	})
}

// A gate marks the connections of unprivileged users, and bounds them.
type gate struct {
	net.Listener
	server *Server
}

func (g gate) Accept() (net.Conn, error) {
	for {
		conn, err := g.Listener.Accept()
		if err != nil {
			return nil, err
		}
		uid := uint32(math.MaxUint32) // no one's
		if peer := credentials(conn); peer != nil {
			if uid = peer.Uid; Trusted(uid, g.server.group, peer.Gid) {
				return conn, nil
			}
		}
		if visitor := g.server.guests.admit(conn, uid); visitor != nil {
			return visitor, nil
		}
		_ = conn.Close()
	}
}

// credentials returns who connected, or nil if the kernel will not say.
func credentials(conn net.Conn) (peer *unix.Ucred) {
	unixConn, ok := conn.(*net.UnixConn)
	if !ok {
		return nil
	}
	raw, err := unixConn.SyscallConn()
	if err != nil {
		return nil
	}
	_ = raw.Control(func(fd uintptr) {
		if found, err := unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED); err == nil {
			peer = found
		}
	})
	return peer
}

// Trusted reports whether a user is root, the router's own, or in the named group: by
// the user database, or by the group IDs that the user's process is known to have.
func Trusted(uid uint32, groupName string, gids ...uint32) bool {
	if uid == 0 || int64(uid) == int64(os.Geteuid()) {
		return true
	}
	group, err := user.LookupGroup(groupName)
	if err != nil {
		return false
	}
	var groups []string
	if account, err := user.LookupId(strconv.FormatUint(uint64(uid), 10)); err == nil {
		groups, _ = account.GroupIds()
	}
	for _, gid := range gids {
		groups = append(groups, strconv.FormatUint(uint64(gid), 10))
	}
	return slices.Contains(groups, group.Gid)
}
