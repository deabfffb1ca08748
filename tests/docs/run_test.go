package docs

import (
	"io"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pemi-router/pemi-router/router"
	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

// runnable picks the calls of pemi-router, of curl on its socket, and of the lab's
// list; its benchmarks take minutes. It leaves out any that names a path or a config
// of its own: a testbed has its own network, but shares this machine's files.
func (c command) runnable() bool {
	switch c.program() {
	case "curl":
		return slices.Contains(c.words, router.DefaultSocket)
	case "pemi-lab":
		return slices.Contains(c.words, "--list")
	}
	return c.typed && c.program() == "pemi-router" && len(c.words) > 1 && !slices.ContainsFunc(c.words[1:], func(word string) bool {
		return placeholder.MatchString(word) || strings.Contains(word, "/") || slices.Contains([]string{"--config", "-c", "--socket"}, word)
	})
}

func TestCommandsRun(t *testing.T) {
	k, seen := newChecker(t), map[string]bool{}
	for _, c := range commands(t) {
		if c.runnable() && k.check(c) == nil && !seen[c.String()] {
			seen[c.String()] = true
			t.Run(c.String(), func(t *testing.T) {
				t.Log("shown at", c.place)
				bed := testbed.Start(t, testbed.Options{})
				switch c.program() {
				case "curl":
					runCurl(t, bed, c)
				case "pemi-lab":
					lab, err := testbed.Build("cmd/pemi-lab")
					noError(t, err)
					_, err = bed.Router.Run(t.Context(), lab, c.words[1:]...)
					noError(t, err)
				default:
					runRouter(t, bed, c.words[1:], k.help("pemi-router", c.words[1]))
				}
			})
		}
	}
	if !seen["pemi-router up"] || !seen["pemi-router assess"] {
		t.Errorf("want up and assess among the commands that ran: %v", seen)
	}
}

func runCurl(t *testing.T, bed *testbed.Testbed, c command) {
	if _, err := exec.LookPath("curl"); err != nil {
		testbed.Skip(t, "curl is not installed")
	}
	args := slices.Concat([]string{"--fail", "--noproxy", "*"}, c.words[1:])
	args[slices.Index(args, router.DefaultSocket)] = bed.Up(t, testbed.RouterOptions{}).Socket
	_, err := bed.Router.Run(t.Context(), "curl", args...)
	noError(t, err)
}

// runRouter gives a command what its reader would have by then, and wants it to succeed.
func runRouter(t *testing.T, bed *testbed.Testbed, args []string, help string) {
	binary, err := testbed.RouterBinary()
	noError(t, err)
	name, socket, config := args[0], filepath.Join(bed.Dir, "control.sock"), filepath.Join(bed.Dir, "pemi-router.toml")
	write := func(name string, content []byte) {
		noError(t, os.WriteFile(filepath.Join(bed.Dir, name), content, 0o600))
	}
	write(filepath.Base(config), []byte(`lan = ["`+testbed.LANInterface+`"]`))
	switch name {
	case "up", "assess", "cleanup", "init", "check":
	case "compare":
		up := bed.Up(t, testbed.RouterOptions{Socket: socket})
		keepDownloading(t, bed)
		noError(t, up.Await(func() bool {
			out, _ := bed.Router.Run(t.Context(), binary, "clients", "--socket", socket)
			return strings.Contains(out, "Mbit/s")
		}))
	case "qr":
		_, err := bed.Router.Run(t.Context(), binary, "init", "--config", config)
		noError(t, err)
	case "analyze": // it goes by the content, so a trace stands in for any capture
		for _, arg := range args[1:] {
			write(arg, exampleTrace(t))
		}
	default:
		bed.Up(t, testbed.RouterOptions{Socket: socket})
	}

	cmd := exec.Command(binary, slices.Concat(args[:1], ourPaths(help, socket, config), onOurLAN(args[1:]))...)
	cmd.Dir = bed.Dir
	p, err := bed.Router.Start(cmd)
	noError(t, err)
	// The commands that go on for a while are stopped once they are under way.
	switch {
	case slices.Contains(args, "--help"):
	case name == "up":
		noError(t, p.Await(func() bool {
			_, err := bed.Router.Run(t.Context(), binary, "status", "--socket", socket)
			return err == nil
		}))
		noError(t, p.Stop())
	case name == "compare": // it has no result before half a minute
		noError(t, p.Await(func() bool { return strings.Contains(p.Output(), "Switching repair off") }))
		p.Kill()
		return
	case name == "assess", name == "trace", slices.Contains(args, "--watch"), slices.Contains(args, "-w"):
		noError(t, p.Await(func() bool { return p.Output() != "" }))
		noError(t, p.Stop())
	}
	noError(t, p.Wait())
}

// keepDownloading sends the client about 1 MB a second until the test ends.
func keepDownloading(t *testing.T, bed *testbed.Testbed) {
	listener, err := bed.Server.Listen("tcp", netip.AddrPortFrom(bed.Server.IPv4, 0).String())
	noError(t, err)
	defer listener.Close()
	in, err := bed.Client.DialContext(t.Context(), "tcp", listener.Addr().String())
	noError(t, err)
	out, err := listener.Accept()
	noError(t, err)
	t.Cleanup(func() { out.Close(); in.Close() })
	go func() { _, _ = io.Copy(io.Discard, in) }()
	go func() {
		for chunk, err := make([]byte, 10_000), error(nil); err == nil; time.Sleep(10 * time.Millisecond) {
			_, err = out.Write(chunk)
		}
	}()
}

// ourPaths keeps a command away from this machine's own router and config.
func ourPaths(help, socket, config string) (flags []string) {
	for flag, path := range map[string]string{"--socket": socket, "--config": config} {
		if _, ok := flagIn(help, flag); ok {
			flags = append(flags, flag, path)
		}
	}
	return flags
}

func onOurLAN(args []string) []string {
	args = slices.Clone(args)
	for i := 1; i < len(args); i++ {
		if args[i-1] == "--lan" || args[i-1] == "--interface" {
			args[i] = testbed.LANInterface
		}
	}
	return args
}
