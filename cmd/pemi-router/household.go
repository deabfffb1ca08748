package main

import (
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/pemi-router/pemi-router/router"
)

func jsonFlag() cli.Flag {
	return &cli.BoolFlag{Name: "json", Usage: "print JSON", DisableDefaultText: true}
}

func deviceFlag(otherwise string) cli.Flag {
	return &cli.StringFlag{
		Name: "device", Usage: "one `DEVICE`, by its name, IP address or MAC address", DefaultText: otherwise,
		Action: func(c *cli.Context, device string) error {
			if device == "" { // as from a script's unset variable, which must not mean all
				return misuse(c, "--device is empty")
			}
			return nil
		},
	}
}

func historyCommand() *cli.Command {
	return &cli.Command{
		Name:        "history",
		Usage:       "show each device's traffic, loss and repairs in the last hour, day and month",
		Description: "The history outlasts a restart. If the router is not running, root can still read it.",
		Flags: remoteFlags(
			&cli.StringFlag{Name: "span", Usage: "list the minutes, hours or days of one `SPAN`: hour, day or month", DefaultText: "the totals of each"},
			deviceFlag("all"), jsonFlag(),
		),
		Action: withRemote(func(c *cli.Context, r router.Remote) error {
			opts := router.HistoryOptions{ConfigPath: c.String("config"), Span: c.String("span"), Device: c.String("device"), JSON: c.Bool("json")}
			if c.IsSet("span") && !slices.Contains(router.Spans, opts.Span) {
				return misuse(c, "--span is %q, want one of %s", opts.Span, strings.Join(router.Spans, ", "))
			}
			return r.History(c.Context, c.App.Writer, opts)
		}),
	}
}

func compareCommand() *cli.Command {
	return &cli.Command{
		Name:  "compare",
		Usage: "measure a running download's speed with and without repair",
		Description: "Start a download that takes three minutes or more first. Repair is switched off and on in turns,\n" +
			"and is back as it was however this command ends. The result goes into the history.",
		Flags: remoteFlags(
			deviceFlag("the one that downloads fastest"),
			&cli.IntFlag{Name: "turns", Usage: "the `NUMBER` of turns without repair; more narrow the range", Value: router.DefaultTurns},
			jsonFlag(),
		),
		Action: withRemote(func(c *cli.Context, r router.Remote) error {
			opts := router.CompareOptions{Device: c.String("device"), Turns: c.Int("turns"), JSON: c.Bool("json")}
			if err := router.CheckTurns(opts.Turns); err != nil {
				return misuse(c, "%v", err)
			}
			return r.Compare(c.Context, c.App.Writer, c.App.ErrWriter, opts)
		}),
	}
}

func pauseCommand() *cli.Command {
	return &cli.Command{
		Name:        "pause",
		Usage:       "switch repair off for a while, with the network left up",
		Description: "A pause outlasts a reload, but not a restart. Loss is still measured.",
		Flags:       remoteFlags(&cli.DurationFlag{Name: "for", Usage: "resume after this `TIME`, such as 10m", DefaultText: "until resume"}, deviceFlag("all")),
		Action: withRemote(func(c *cli.Context, r router.Remote) error {
			if err := router.CheckPause(c.Duration("for")); c.IsSet("for") && err != nil {
				return misuse(c, "%v", err)
			}
			return r.Pause(c.Context, c.App.Writer, c.String("device"), c.Duration("for"))
		}),
	}
}

func resumeCommand() *cli.Command {
	return &cli.Command{
		Name:  "resume",
		Usage: "end a pause",
		Flags: remoteFlags(deviceFlag("all")),
		Action: withRemote(func(c *cli.Context, r router.Remote) error {
			return r.Resume(c.Context, c.App.Writer, c.String("device"))
		}),
	}
}
