package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/pemi-router/pemi-router/router"
)

// flagKeys pairs each flag that is also a setting with its key in the file.
var flagKeys = [][2]string{
	{"lan", "lan"},
	{"profile", "profile"},
	{"socket", "control.socket"},
	{"log-level", "log.level"},
	{"log-format", "log.format"},
	{"ssid", "ap.ssid"},
	{"country", "ap.country"},
	{"band", "ap.band"},
	{"channel", "ap.channel"},
	{"security", "ap.security"},
	{"interface", "ap.interface"},
}

func configFlag() cli.Flag {
	return &cli.StringFlag{Name: "config", Aliases: []string{"c"}, Usage: "the config `FILE`", DefaultText: router.DefaultConfigPath, TakesFile: true}
}

func lanFlag() cli.Flag {
	return &cli.StringSliceFlag{Name: "lan", Usage: "an `INTERFACE` that clients are on; repeat it for several", DefaultText: "the one in AP mode"}
}

// remoteFlags are for the commands that talk to a running router; see [withRemote].
func remoteFlags(more ...cli.Flag) []cli.Flag {
	socket := &cli.StringFlag{Name: "socket", Usage: "the control socket's `PATH`", DefaultText: router.DefaultSocket, TakesFile: true}
	return append(more, socket, configFlag())
}

// withRemote gives the action the router that the flags name. A mistyped file
// leads to the default socket, whose router may be another, so it gets a warning.
func withRemote(action func(*cli.Context, router.Remote) error) cli.ActionFunc {
	return func(c *cli.Context) error {
		socket, config := c.String("socket"), c.String("config")
		if socket == "" && config != "" && config != router.DefaultConfigPath {
			if _, err := os.Stat(config); errors.Is(err, fs.ErrNotExist) {
				fmt.Fprintf(c.App.ErrWriter, "warning: there is no config file %s, so the socket is %s\n", config, router.DefaultSocket)
			}
		}
		return action(c, router.NewRemote(socket, config))
	}
}

// settingFlags are for the commands that work from the settings; see [settings].
func settingFlags(more ...cli.Flag) []cli.Flag {
	return slices.Concat([]cli.Flag{
		lanFlag(),
		&cli.StringFlag{Name: "profile", Usage: "the `PROFILE`: observe, paper or auto", DefaultText: "auto"},
		&cli.StringFlag{Name: "log-level", Usage: "the `LEVEL`: error, warn, info, debug or trace", DefaultText: "info"},
		&cli.StringFlag{Name: "log-format", Usage: "the log's `FORMAT`: text or json", DefaultText: "text"},
	}, remoteFlags(more...))
}

func settings(c *cli.Context) router.Settings {
	s := router.Settings{Path: c.String("config")}
	for _, pair := range flagKeys {
		name, key := pair[0], pair[1]
		if !c.IsSet(name) {
			continue
		}
		value := c.Value(name)
		switch typed := value.(type) {
		case int:
			value = int64(typed)
		case cli.StringSlice:
			var items []any
			for _, item := range typed.Value() {
				items = append(items, item)
			}
			value = items
		}
		s.Flags = append(s.Flags, router.Flag{Name: "--" + name, Key: key, Value: value})
	}
	return s
}
