// Package router is the pemi-router appliance, with one entry point for each of
// its commands. [Run] is the daemon, and a [Remote] talks to a running one.
package router

import (
	"cmp"
	_ "embed"
	"fmt"
	"os"
	"strings"

	"github.com/pemi-router/pemi-router/router/internal/config"
	"github.com/pemi-router/pemi-router/router/internal/reporting/spool"
)

// Where things are unless the user says otherwise.
const (
	DefaultConfigPath = config.DefaultPath
	DefaultSocket     = config.DefaultSocket
)

//go:embed VERSION
var release string

// version is set by the linker in a build that is not of a release.
var version string

// Version names this build.
func Version() string { return cmp.Or(version, strings.TrimSpace(release)) }

// Complain writes a program's last words to standard error, but does not wait long
// for a reader that has stalled.
func Complain(message string) {
	out := spool.New(os.Stderr, nil)
	defer out.Close()
	fmt.Fprintln(out, message)
}

// Settings says where the settings come from.
type Settings struct {
	// Path is the config file. Empty means the default one, if it exists.
	Path string
	// Flags win over the file.
	Flags []Flag
}

// A Flag sets the config file's Key to Value, which is a string, an int64 or a
// slice of any. Messages call it by its Name.
type Flag = config.Flag

func (s Settings) load() (*config.Config, error) { return config.Load(s.Path, s.Flags) }
