// Command pemi-lab shows and measures pemi-router on emulated links.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/urfave/cli/v2"

	"github.com/pemi-router/pemi-router/tests/lab"
)

func main() {
	app := &cli.App{
		Name:                      "pemi-lab",
		Usage:                     "show and measure pemi-router between real QUIC and TCP peers, on emulated links",
		Suggest:                   true,
		DisableSliceFlagSeparator: true,
		Commands: []*cli.Command{
			demoCommand(),
			benchCommand(),
			figuresCommand(),
			reportCommand(),
			peerCommand(),
		},
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err := app.RunContext(ctx, os.Args)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "pemi-lab:", err)
		os.Exit(1)
	}
}

func routerFlag() cli.Flag {
	return &cli.StringFlag{Name: "router", EnvVars: []string{"PEMI_ROUTER"}, Usage: "run this `BINARY`", DefaultText: "the pemi-router beside pemi-lab"}
}

// operands returns a command's arguments, of which there must be some.
func operands(c *cli.Context) ([]string, error) {
	for _, arg := range c.Args().Slice() {
		if strings.HasPrefix(arg, "-") {
			return nil, fmt.Errorf("put %s and the other flags before %q", arg, c.Args().First())
		}
	}
	if !c.Args().Present() {
		return nil, fmt.Errorf("want %s (see `%s --help`)", c.Command.ArgsUsage, c.Command.HelpName)
	}
	return c.Args().Slice(), nil
}

func demoCommand() *cli.Command {
	return &cli.Command{
		Name:  "demo",
		Usage: "compare a QUIC and a TCP download with and without the router, in about a minute",
		Flags: []cli.Flag{
			&cli.BoolFlag{Name: "serve", Usage: "keep traffic running instead, and serve the router's dashboard to your browser"},
			routerFlag(),
		},
		Action: func(c *cli.Context) error {
			if c.Args().Present() {
				return fmt.Errorf("unexpected argument %q", c.Args().First())
			}
			if c.Bool("serve") {
				return lab.Serve(c.Context, c.String("router"), os.Stdout)
			}
			return lab.Demo(c.Context, c.String("router"), os.Stdout)
		},
	}
}

func peerCommand() *cli.Command {
	return &cli.Command{
		Name:   "peer",
		Hidden: true,
		Action: func(c *cli.Context) error { return lab.Peer(c.Context, c.Args().First(), os.Stdout) },
	}
}
