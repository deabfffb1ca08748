package peers

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"slices"

	"github.com/pemi-router/pemi-router/tests/internal/emulator"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

func (s *Session) ngtcp2ServerArgs() ([]string, error) {
	root, err := s.writeFiles()
	if err != nil {
		return nil, err
	}
	types := filepath.Join(root, "mime.types")
	err = os.WriteFile(types, []byte("text/html html\n"), 0o600)
	control := "--cc=cubic"
	if s.Server == Ngtcp2BBR {
		control = "--cc=bbr"
	}
	return []string{
		"--quiet", control, "--htdocs", root, "--mime-types-file", types,
		s.Address.Addr().String(), fmt.Sprint(s.Address.Port()), s.Identity.file(keyFile), s.Identity.file(certFile),
	}, err
}

func (s *Session) fetchWithNgtcp2(ctx context.Context, host *testbed.Host, program string) (Outcome, error) {
	args := []string{"--quiet", "--exit-on-all-streams-close", "--download", s.Testbed.Dir}
	if s.Client == Ngtcp2Eager {
		args = append(args, "--ack-thresh=1")
	}
	args = append(args, s.Address.Addr().String(), fmt.Sprint(s.Address.Port()), "https://"+serverName+s.Work.path())
	launched := emulator.Now()
	if err := run(host, exec.CommandContext(ctx, program, args...)); err != nil {
		return Outcome{}, err
	}
	file, err := os.Open(filepath.Join(s.Testbed.Dir, path.Base(s.Work.path())))
	if err != nil {
		return Outcome{}, err
	}
	defer file.Close()
	outcome, err := s.Work.receive(file)
	// gtlsclient reports no times, so they come from its first and last packets.
	client := slices.Index(s.Testbed.Clients, host)
	sent := slices.DeleteFunc(s.Testbed.Emulator.Records(), func(r emulator.Record) bool {
		return r.Hop != emulator.LAN || r.Direction != emulator.Up || r.Protocol != emulator.UDP || r.Client != client || r.Sent < launched
	})
	if len(sent) == 0 {
		return Outcome{}, errors.New("gtlsclient sent nothing over the emulated LAN")
	}
	outcome.Elapsed = sent[len(sent)-1].Sent - sent[0].Sent
	return outcome, err
}
