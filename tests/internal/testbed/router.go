package testbed

import (
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// RouterOptions are the arguments of `pemi-router up`.
type RouterOptions struct {
	// Binary is the program to run; empty means [RouterBinary].
	Binary string
	// LAN lists the interfaces; nil means [LANInterface].
	LAN []string
	// Profile is left to the router if empty.
	Profile string
	// Config is the text of the config file. The machine's own is never read.
	Config string
	// Socket is the control socket; empty means one that all of this testbed's
	// routers share, as successive starts on one machine would.
	Socket string
	// Args and Env are added to the command line and the environment.
	Args, Env []string
}

// Router is a running pemi-router.
type Router struct {
	*Process
	Binary, Socket string
	// ConfigFile may be rewritten before a reload.
	ConfigFile string

	host *Host
}

// StartRouter runs the real binary on the router host and waits until it answers.
func (b *Testbed) StartRouter(options RouterOptions) (*Router, error) {
	r, err := b.LaunchRouter(options)
	if err != nil {
		return nil, err
	}
	return r, r.Await(r.answers)
}

// LaunchRouter is StartRouter without the wait.
func (b *Testbed) LaunchRouter(options RouterOptions) (*Router, error) {
	return b.launch("up", options, nil)
}

func (b *Testbed) launch(command string, options RouterOptions, stdout io.Writer) (r *Router, err error) {
	r = &Router{Binary: options.Binary, Socket: options.Socket, host: b.Router}
	if r.Binary == "" {
		if r.Binary, err = RouterBinary(); err != nil {
			return nil, err
		}
	}
	if r.Socket == "" {
		r.Socket = filepath.Join(b.Dir, "control.sock")
	}
	b.mu.Lock()
	b.routers++
	r.ConfigFile = filepath.Join(b.Dir, fmt.Sprintf("router%d.toml", b.routers))
	b.mu.Unlock()
	if err := os.WriteFile(r.ConfigFile, []byte(options.Config), 0o600); err != nil {
		return nil, err
	}
	args := []string{command, "--socket", r.Socket, "--config", r.ConfigFile}
	if options.LAN == nil {
		options.LAN = []string{LANInterface}
	}
	for _, name := range options.LAN {
		args = append(args, "--lan", name)
	}
	if options.Profile != "" {
		args = append(args, "--profile", options.Profile)
	}
	cmd := exec.Command(r.Binary, append(args, options.Args...)...)
	cmd.Env, cmd.Stdout = append(os.Environ(), options.Env...), stdout
	r.Process, err = b.Router.Start(cmd)
	return r, err
}

func (r *Router) answers() bool {
	conn, err := net.Dial("unix", r.Socket)
	if err != nil {
		return false
	}
	conn.Close()
	_, err = r.Ask(context.Background(), "status", "--json")
	return err == nil
}

// Ask runs a command such as `flows --json` against the router's control socket.
func (r *Router) Ask(ctx context.Context, command string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return r.host.Run(ctx, r.Binary, append([]string{command, "--socket", r.Socket}, args...)...)
}

// RouterBinary returns $PEMI_ROUTER, or else builds this module's pemi-router.
func RouterBinary() (string, error) {
	if path := strings.TrimSpace(os.Getenv("PEMI_ROUTER")); path != "" {
		return filepath.Abs(path)
	}
	return Build("cmd/pemi-router")
}
