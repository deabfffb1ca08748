package control

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/user"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestSocketsLife(t *testing.T) {
	path := filepath.Join(t.TempDir(), "s")
	stale, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
	if err != nil {
		t.Fatal(err)
	}
	stale.SetUnlinkOnClose(false)
	stale.Close()
	client := Client{path}
	if err := client.Get(t.Context(), "/", nil); !errors.Is(err, ErrNotRunning) {
		t.Errorf("a stale socket gave %v", err)
	}

	server, err := Listen(path, "")
	if err != nil {
		t.Fatalf("a stale socket blocked the start: %v", err)
	}
	server.Serve(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { Reply(w, r.Method, nil) }))
	if _, err := Listen(path, ""); err == nil || !strings.Contains(err.Error(), "already running") {
		t.Errorf("a second server gave %v", err)
	}
	var method string
	if err := client.Post(t.Context(), "/", &method); err != nil || method != http.MethodPost {
		t.Errorf("the owner got %q, %v", method, err)
	}
	server.Close()
	if _, err := os.Lstat(path); err == nil {
		t.Error("the socket is left behind")
	}
}

func TestAFileInTheSocketsPlaceIsKept(t *testing.T) {
	path := filepath.Join(t.TempDir(), "s")
	if err := os.WriteFile(path, []byte("precious"), 0o600); err != nil {
		t.Fatal(err)
	}
	_, err := Listen(path, "")
	if content, _ := os.ReadFile(path); err == nil || string(content) != "precious" {
		t.Errorf("got %v, and the file holds %q", err, content)
	}
}

func TestWhoMayChangeThings(t *testing.T) {
	group, err := user.LookupGroupId("0")
	if err != nil {
		t.Skip(err)
	}
	const stranger = 54321
	for peer, want := range map[unix.Ucred]bool{{Uid: 0, Gid: stranger}: true, {Uid: stranger, Gid: 0}: true, {Uid: stranger, Gid: stranger}: false} {
		if got := Trusted(peer.Uid, group.Name, peer.Gid); got != want {
			t.Errorf("Trusted(%+v) = %v", peer, got)
		}
	}
	if Trusted(stranger, "no-such-group") {
		t.Error("a missing group let a stranger in")
	}
	refusal := httptest.NewRecorder()
	asGuest := context.WithValue(t.Context(), privilegeKey{}, false)
	Privileged(http.NotFoundHandler()).ServeHTTP(refusal, httptest.NewRequestWithContext(asGuest, http.MethodPost, "/", nil))
	if refusal.Code != http.StatusForbidden {
		t.Errorf("a guest got status %d", refusal.Code)
	}
}
