package main

import (
	"os"
	"runtime"

	"github.com/urfave/cli/v2"

	"github.com/pemi-router/pemi-router/tests/lab"
)

func plotsFlag() cli.Flag {
	return &cli.StringFlag{Name: "plots", Usage: "draw PNG plots into `DIR`"}
}

func intoFlag() cli.Flag {
	return &cli.StringSliceFlag{Name: "into", Usage: "also rewrite the marked tables of the Markdown `FILE`"}
}

func recordingsFlag() cli.Flag {
	return &cli.StringFlag{Name: "recordings", EnvVars: []string{"PEMI_RECORDINGS"}, Usage: "take Hairpin's Wi-Fi recordings, such as trace14.log, from `DIR`"}
}

func benchCommand() *cli.Command {
	return &cli.Command{
		Name:        "bench",
		Usage:       "measure named scenarios without loss, unassisted, and with each profile",
		ArgsUsage:   "SCENARIO...",
		Description: "A SCENARIO is a name or group from --list, a pattern such as 'clean*', paper for all of the paper's experiments, or all.",
		Subcommands: []*cli.Command{speedCommand()},
		Flags: []cli.Flag{
			&cli.BoolFlag{Name: "list", Usage: "list the scenarios"},
			&cli.StringFlag{Name: "seeds", Value: "1-5", Usage: "one run for each seed in `LIST`, such as 1-5,9"},
			&cli.StringFlag{Name: "modes", Value: "lossless,unassisted,paper,auto,split", Usage: "run the modes in `LIST`; split is for TCP, and there is observe too"},
			&cli.BoolFlag{Name: "score", Usage: "trace the router, and score its loss inference and RTT estimates against the truth"},
			&cli.IntFlag{Name: "jobs", Value: 2 * runtime.NumCPU(), Usage: "run about `N` at once; fast links and browsers count as several"},
			&cli.IntFlag{Name: "retakes", Usage: "repeat a run up to `N` times if the machine did not keep time, and keep the most punctual"},
			&cli.BoolFlag{Name: "keep-awake", Usage: "keep idle cores from sleeping, so that they wake on time"},
			&cli.StringFlag{Name: "json", Usage: "write every run's figures to `FILE`"},
			plotsFlag(),
			intoFlag(),
			&cli.StringFlag{Name: "keep", Usage: "write each run's packet log and the router's flows into `DIR`"},
			&cli.StringFlag{Name: "trace", EnvVars: []string{"PEMI_TRACES"}, Usage: "replay the Mahimahi trace at `PATH`: NAME.down, or Mahimahi's traces folder"},
			recordingsFlag(),
			&cli.StringSliceFlag{Name: "set", Usage: "add a `LINE` to the router's config, such as 'engine.alpha = 3'"},
			routerFlag(),
		},
		Action: runBench,
	}
}

func runBench(c *cli.Context) error {
	if c.Bool("list") {
		return lab.List(os.Stdout)
	}
	scenarios, err := operands(c)
	if err != nil {
		return err
	}
	return lab.Bench(c.Context, lab.BenchOptions{
		Scenarios: scenarios, Seeds: c.String("seeds"), Modes: c.String("modes"), Jobs: c.Int("jobs"), Retakes: c.Int("retakes"),
		Settings: c.StringSlice("set"), Router: c.String("router"), Trace: c.String("trace"), Recordings: c.String("recordings"),
		JSON: c.String("json"), Plots: c.String("plots"), Keep: c.String("keep"), Score: c.Bool("score"),
		Into: c.StringSlice("into"), KeepAwake: c.Bool("keep-awake"),
	}, os.Stdout)
}

func reportCommand() *cli.Command {
	return &cli.Command{
		Name:        "report",
		Usage:       "turn the JSON of one or more bench runs into Markdown tables and plots",
		ArgsUsage:   "FILE...",
		Description: "Where files hold the same scenario, mode and seed, the later one wins.",
		Flags:       []cli.Flag{plotsFlag(), intoFlag()},
		Action: func(c *cli.Context) error {
			files, err := operands(c)
			if err != nil {
				return err
			}
			for _, document := range c.StringSlice("into") {
				if err := lab.Insert(files, document); err != nil {
					return err
				}
			}
			return lab.Report(files, c.String("plots"), os.Stdout)
		},
	}
}
