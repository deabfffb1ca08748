package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"net/netip"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/pemi-router/pemi-router/router"
)

func assessCommand() *cli.Command {
	return &cli.Command{
		Name:  "assess",
		Usage: "watch the traffic, and say for each client whether the router helps or would",
		Description: "Watches through the running router. If none runs, it attaches for that time alone, and copies\n" +
			"and holds nothing. Clients are pinged while they receive QUIC. Ctrl-C gives the result so far.",
		Flags: remoteFlags(
			&cli.DurationFlag{Name: "duration", Aliases: []string{"d"}, Value: time.Minute,
				Usage: fmt.Sprintf("watch for this `TIME`, up to %g minutes", router.MaxAssessDuration.Minutes())},
			lanFlag(),
			&cli.BoolFlag{Name: "json", Usage: "print JSON", DisableDefaultText: true},
		),
		Action: withRemote(func(c *cli.Context, r router.Remote) error {
			opts := router.AssessOptions{Settings: settings(c), LANs: c.StringSlice("lan"), Duration: c.Duration("duration"), JSON: c.Bool("json")}
			if err := router.CheckAssessDuration(opts.Duration); err != nil {
				return misuse(c, "%v", err)
			}
			return r.Assess(c.Context, c.App.Writer, c.App.ErrWriter, opts)
		}),
	}
}

func traceCommand() *cli.Command {
	return &cli.Command{
		Name:  "trace",
		Usage: "record the running router's packets and verdicts",
		Description: "Records each packet's time, direction, size, and TCP header or QUIC ID, and what the engine made of it,\n" +
			"until Ctrl-C or a limit. `pemi-router analyze` reads the result.",
		Flags: remoteFlags(
			&cli.StringFlag{Name: "output", Aliases: []string{"o"}, TakesFile: true, DefaultText: "pemi-DATE-TIME.jsonl",
				Usage: "the `FILE` to write: compressed if it ends in .gz, and - for standard output"},
			&cli.DurationFlag{Name: "duration", Aliases: []string{"d"}, Usage: "stop after this `TIME`, such as 30s", DefaultText: "no limit"},
			&cli.StringFlag{Name: "max-size", Usage: "stop at this `SIZE`, before compression", Value: "100MB"},
			&cli.Uint64Flag{Name: "flow", Usage: "record only the flow with this `ID` in the list of flows", DefaultText: "all"},
		),
		Action: withRemote(func(c *cli.Context, r router.Remote) error {
			opts := router.TraceOptions{File: c.String("output"), Flow: c.Uint64("flow"), Duration: c.Duration("duration"), MaxSize: c.String("max-size")}
			if opts.Duration < 0 {
				return misuse(c, "--duration is negative")
			}
			if opts.File == "" {
				opts.File = time.Now().Format("pemi-20060102-150405.jsonl")
			}
			return r.Trace(c.Context, c.App.Writer, c.App.ErrWriter, opts)
		}),
	}
}

func analyzeCommand() *cli.Command {
	return &cli.Command{
		Name:      "analyze",
		Aliases:   []string{"analyse"},
		Usage:     "tell from a capture or a trace whether the router would help",
		ArgsUsage: "[FILE]",
		Description: "Runs the router's engines for QUIC and TCP over a pcap or pcapng capture, or a trace, gzipped\n" +
			"or not. Without FILE, or with -, it reads standard input. It needs no privileges.\n" +
			"A flow's client is the end that is not on port 443, else the one that opened the connection,\n" +
			"else the private address, else the higher port. It follows up to 16,384 flows at once.",
		Flags: []cli.Flag{
			&cli.BoolFlag{Name: "json", Usage: "print JSON", DisableDefaultText: true},
			&cli.StringFlag{Name: "plot", Usage: "draw a flow's timeline and flowlet curves in `IMAGE`: .png or .svg", TakesFile: true},
			&cli.IntFlag{Name: "plot-flow", Usage: "the `NUMBER` of the flow to draw", DefaultText: "the largest"},
			&cli.StringFlag{Name: "client", Usage: "the `ADDRESS` or subnet of a capture's LAN side", DefaultText: "guessed for each flow"},
			&cli.StringFlag{Name: "config", Aliases: []string{"c"}, Usage: "take the engine's constants and the idle timeout from `FILE`", TakesFile: true},
		},
		Action: analyze,
	}
}

func analyze(c *cli.Context) error {
	if err := parseTrailingFlags(c); errors.Is(err, flag.ErrHelp) {
		return cli.ShowCommandHelp(c.Lineage()[1], c.Command.Name)
	} else if err != nil {
		return misuse(c, "%v", err)
	}
	opts := router.AnalyzeOptions{
		File: c.Args().First(), Config: c.String("config"), JSON: c.Bool("json"),
		Plot: c.String("plot"), PlotFlow: c.Int("plot-flow"),
	}
	if opts.File == "" {
		opts.File = "-"
	}
	if c.IsSet("plot-flow") && opts.Plot == "" {
		return misuse(c, "--plot-flow needs --plot")
	}
	if opts.PlotFlow < 0 {
		return misuse(c, "--plot-flow is negative")
	}
	if client := c.String("client"); client != "" {
		if addr, err := netip.ParseAddr(client); err == nil {
			opts.Clients = netip.PrefixFrom(addr, addr.BitLen())
		} else if opts.Clients, err = netip.ParsePrefix(client); err != nil {
			return misuse(c, "--client %q is neither an address nor a subnet such as 192.168.1.0/24", client)
		}
	}
	return router.Analyze(c.Context, c.App.Writer, c.App.ErrWriter, opts)
}

// parseTrailingFlags reads the flags after a command's one argument, where the
// CLI library stops looking.
func parseTrailingFlags(c *cli.Context) error {
	set := flag.NewFlagSet(c.Command.Name, flag.ContinueOnError)
	set.SetOutput(io.Discard)
	for _, f := range c.Command.Flags {
		_, isSwitch := f.(*cli.BoolFlag)
		define := set.Func
		if isSwitch {
			define = set.BoolFunc
		}
		if f == cli.HelpFlag {
			continue
		}
		for _, name := range f.Names() {
			define(name, "", func(value string) error { return c.Set(f.Names()[0], value) })
		}
	}
	if err := set.Parse(c.Args().Tail()); err != nil {
		return err
	}
	if set.NArg() > 0 {
		return fmt.Errorf("unexpected argument %q: one file at a time; `mergecap` joins captures", set.Arg(0))
	}
	return nil
}
