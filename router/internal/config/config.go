// Package config reads, checks and writes the router's settings.
//
// One table, in settings.go, gives each key its range and its help. The parser,
// the shipped file and the manual's reference all come from it.
package config

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pemi-router/pemi-router/router/internal/datapath"
	"github.com/pemi-router/pemi-router/router/internal/reporting/control"
	"github.com/pemi-router/pemi-router/router/internal/reporting/dashboard"
)

// Where things are unless the user says otherwise.
const (
	DefaultPath   = "/etc/pemi-router/pemi-router.toml"
	DefaultSocket = control.DefaultSocket

	defaultStateDir = "/var/lib/pemi-router"
)

// Config is a full set of checked settings.
type Config struct {
	// Path is the file that was read, if one was.
	Path      string
	Socket    string
	Group     string
	LogLevel  string
	LogFormat string
	// Datapath lacks the log and the overrides; see [Config.DatapathOptions].
	Datapath datapath.Options
	Clients  []ClientRule
	AP       AP

	Dashboard dashboard.Config

	stateDir string
}

// StateDir is the folder for what outlasts a reboot. It may not exist yet: whoever
// writes there makes it, with mode 0700.
func (c *Config) StateDir() string {
	ofService, _, _ := strings.Cut(os.Getenv("STATE_DIRECTORY"), ":") // see systemd.exec(5)
	return cmp.Or(c.stateDir, ofService, defaultStateDir)
}

// Default returns the settings of an empty file.
func Default() *Config {
	return &Config{
		Socket:    DefaultSocket,
		Group:     "pemi-router",
		LogLevel:  "info",
		LogFormat: "text",
		Datapath:  datapath.DefaultOptions(),
		AP:        defaultAP(),
		Dashboard: defaultDashboard(),
	}
}

// A Flag is a setting from the command line.
type Flag struct {
	// Name is what the user typed, and Key the setting that it stands for.
	Name, Key string
	// Value has the type that TOML would give it.
	Value any
}

// Load reads the file at path and applies the flags over it. An empty path
// means the default one, which need not exist.
func Load(path string, flags []Flag) (*Config, error) {
	c := Default()
	if c.Path = path; path == "" {
		c.Path = DefaultPath
	}
	content, err := readText(c.Path)
	switch {
	case err == nil:
		err = c.parse(c.Path, content)
	case path == "" && errors.Is(err, fs.ErrNotExist):
		c.Path, err = "", nil
	}
	if err == nil {
		err = c.Apply(flags)
	}
	if err != nil {
		return nil, err
	}
	return c, nil
}

// SocketIn returns the control socket that the file at path names, even if its
// other keys are at fault. A file that cannot be read as TOML names none, which
// means the default.
func SocketIn(path string) string {
	c := Default()
	if content, err := readText(cmp.Or(path, DefaultPath)); err == nil {
		_ = c.parse(path, content) // applies the keys that are sound
	}
	return c.Socket
}

// Apply sets the flags' values, then checks the settings against each other.
func (c *Config) Apply(flags []Flag) error {
	for _, flag := range flags {
		s, known := find(c.settings(), flag.Key)
		if !known {
			return fmt.Errorf("%s: there is no setting %q", flag.Name, flag.Key)
		}
		if message := s.apply(flag.Name, flag.Value); message != "" {
			return errors.New(message)
		}
	}
	err := cmp.Or(c.AP.complete(filepath.Dir(c.Path)), c.checkDashboard())
	if err != nil && c.Path != "" {
		return fmt.Errorf("%s: %w", c.Path, err)
	}
	return err
}

// DatapathOptions returns the data path's settings, with the rules for addresses and
// subnets. The caller adds those for the addresses that devices have at present.
func (c *Config) DatapathOptions(ofDevices ...ClientRule) datapath.Options {
	opts := c.Datapath
	opts.LANs = slices.Clone(opts.LANs)
	rules := slices.DeleteFunc(slices.Concat(c.Clients, ofDevices), func(r ClientRule) bool { return !r.Prefix.IsValid() || r.Profile == "" })
	sortClientRules(rules)
	for _, rule := range rules {
		opts.Overrides = append(opts.Overrides, c.Override(rule))
	}
	return opts
}

// Override returns the data path's settings under a rule that has a profile.
func (c *Config) Override(rule ClientRule) datapath.Override {
	override := datapath.Override{Prefix: rule.Prefix, Exclude: rule.Profile == Off, Engine: c.Datapath.Engine, TCP: c.Datapath.TCP}
	if !override.Exclude {
		override.Engine.Profile = rule.Profile
	}
	return override
}

// NeedRestart lists the keys that differ in next and cannot change while the
// router runs.
func (c *Config) NeedRestart(next *Config) []string {
	keys := []string{}
	theirs := next.settings()
	for i, s := range c.settings() {
		newPassphrase := s.key == "ap.passphrase_file" && c.AP.fromFile != next.AP.fromFile
		if s.restart && s.toml() != theirs[i].toml() || newPassphrase {
			keys = append(keys, s.key)
		}
	}
	return keys
}
