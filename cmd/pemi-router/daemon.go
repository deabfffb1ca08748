package main

import (
	"github.com/urfave/cli/v2"

	"github.com/pemi-router/pemi-router/router"
)

func upCommand() *cli.Command {
	return &cli.Command{
		Name:  "up",
		Usage: "run the router in the foreground",
		Description: "Attaches to a host that already routes, and leaves its firewall and NAT as they are.\n" +
			"With an [ap] section in the config file, it runs the access point too. Flags win over\n" +
			"the file. Ctrl-C stops it and undoes every change; SIGHUP reloads the file.",
		Flags: settingFlags(&cli.BoolFlag{Name: "wait", Usage: "wait for interfaces that are not there yet, rather than fail", DisableDefaultText: true}),
		Action: func(c *cli.Context) error {
			return router.Run(c.Context, router.Options{Settings: settings(c), Wait: c.Bool("wait")})
		},
	}
}

func downCommand() *cli.Command {
	return &cli.Command{
		Name:   "down",
		Usage:  "stop the running router",
		Flags:  remoteFlags(),
		Action: withRemote(func(c *cli.Context, r router.Remote) error { return r.Down(c.Context) }),
	}
}

func reloadCommand() *cli.Command {
	return &cli.Command{
		Name:        "reload",
		Usage:       "have the running router read its config file again",
		Description: "The file is applied whole or not at all. Changes that need a restart are named.",
		Flags:       remoteFlags(),
		Action:      withRemote(func(c *cli.Context, r router.Remote) error { return r.Reload(c.Context, c.App.Writer) }),
	}
}

func cleanupCommand() *cli.Command {
	return &cli.Command{
		Name:        "cleanup",
		Usage:       "undo what a router that was killed has left",
		Description: "The next `up` does the same, and so does the service after every stop.",
		Flags:       remoteFlags(),
		Action:      withRemote(func(_ *cli.Context, r router.Remote) error { return r.Cleanup() }),
	}
}
