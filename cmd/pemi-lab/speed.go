package main

import (
	"os"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/pemi-router/pemi-router/tests/lab"
)

func speedCommand() *cli.Command {
	return &cli.Command{
		Name:        "speed",
		Usage:       "measure goodput, delay, CPU and memory beside the kernel forwarding alone",
		ArgsUsage:   "[MEASURE...]",
		Description: "A MEASURE is one of " + strings.Join(lab.SpeedMeasures(), ", ") + ". All together take four minutes, and need an idle machine.",
		Flags: []cli.Flag{
			&cli.IntFlag{Name: "rounds", Value: 5, Usage: "take the median of `N` rounds"},
			&cli.StringFlag{Name: "json", Usage: "write the figures to `FILE`"},
			intoFlag(),
			routerFlag(),
		},
		Action: func(c *cli.Context) error {
			options := lab.SpeedOptions{Rounds: c.Int("rounds"), Router: c.String("router"), JSON: c.String("json"), Into: c.StringSlice("into")}
			if c.Args().Present() {
				var err error
				if options.Measures, err = operands(c); err != nil {
					return err
				}
			}
			return lab.Speed(c.Context, options, os.Stdout)
		},
	}
}
