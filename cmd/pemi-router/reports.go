package main

import (
	"context"
	"io"

	"github.com/urfave/cli/v2"

	"github.com/pemi-router/pemi-router/router"
)

func statusCommand() *cli.Command {
	return reportCommand("status", "show today's figures, how the devices fare now, and any problems", router.Remote.Status)
}

func clientsCommand() *cli.Command {
	return reportCommand("clients", "list the devices, the one with the worst link first", router.Remote.Clients)
}

func flowsCommand() *cli.Command {
	return reportCommand("flows", "list the QUIC and TCP flows, and whether each is being helped", router.Remote.Flows)
}

func reportCommand(name, usage string, show func(router.Remote, context.Context, io.Writer, router.View) error) *cli.Command {
	return &cli.Command{
		Name:  name,
		Usage: usage,
		Flags: remoteFlags(
			&cli.BoolFlag{Name: "json", Usage: "print JSON; with --watch, one object a line", DisableDefaultText: true},
			&cli.BoolFlag{Name: "watch", Aliases: []string{"w"}, Usage: "repeat every second until Ctrl-C", DisableDefaultText: true},
		),
		Action: withRemote(func(c *cli.Context, r router.Remote) error {
			return show(r, c.Context, c.App.Writer, router.View{JSON: c.Bool("json"), Watch: c.Bool("watch")})
		}),
	}
}
