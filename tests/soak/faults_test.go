package soak

import (
	"errors"
	"os"
	"syscall"
	"time"

	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// Flows are soon forgotten, so that the table reaches a steady size.
const config = "[datapath]\nidle_timeout = \"2s\"\n"

type fault struct {
	name    string
	inflict func()
}

func (s *soak) start() { s.router = s.bed.Up(s.t, testbed.RouterOptions{Config: config}) }

func (s *soak) wait(longest time.Duration) {
	time.Sleep(time.Duration(s.random.Int64N(int64(longest))))
}

// mistreat inflicts the faults in shuffled rounds, and takes the router's size
// after each. The time between faults lets a handshake through.
func (s *soak) mistreat(length time.Duration, faults []fault) size {
	var sizes []size
	for end := time.Now().Add(length); ; {
		for _, i := range s.random.Perm(len(faults)) {
			faults[i].inflict()
			s.faults[faults[i].name]++
			time.Sleep(time.Second)
			sizes = append(sizes, s.measure())
			if time.Now().After(end) {
				return median(sizes)
			}
		}
	}
}

func (s *soak) fatalFaults() []fault {
	restart := func(end func()) func() {
		return func() {
			end()
			s.wait(time.Second)
			s.start()
		}
	}
	return []fault{
		{"kill", restart(func() { s.router.Kill() })},
		{"stop", restart(func() { s.must(s.router.Stop()) })},
	}
}

func (s *soak) survivableFaults() []fault {
	return []fault{
		{"freeze", func() {
			s.must(s.router.Signal(syscall.SIGSTOP))
			s.wait(2 * time.Second)
			s.must(s.router.Signal(syscall.SIGCONT))
		}},
		{"reload", func() {
			s.reload([]string{"profile = \"paper\"\n", "profile = \"auto\"\n", "[clients]\n\"192.168.77.10\" = \"off\"\n"}[s.random.IntN(3)])
		}},
		{"bad reload", func() { s.reload("profil = [\n") }},
		{"LAN flap", func() { s.flap(testbed.LANInterface) }},
		{"TUN flap", func() { s.flap("pemi0") }},
	}
}

func (s *soak) reload(settings string) {
	s.must(errors.Join(os.WriteFile(s.router.ConfigFile, []byte(settings+config), 0o600), s.router.Signal(syscall.SIGHUP)))
}

func (s *soak) flap(name string) {
	routes := s.bed.Router.Netlink
	link, err := routes.LinkByName(name)
	s.must(err)
	s.must(routes.LinkSetDown(link))
	s.wait(300 * time.Millisecond)
	s.must(routes.LinkSetUp(link))
}
