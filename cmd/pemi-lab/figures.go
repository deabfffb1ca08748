package main

import (
	"os"

	"github.com/urfave/cli/v2"

	"github.com/pemi-router/pemi-router/tests/lab"
)

func figuresCommand() *cli.Command {
	return &cli.Command{
		Name:        "figures",
		Usage:       "measure every table of docs/performance.md, and draw the README's chart",
		ArgsUsage:   "[SCENARIO...]",
		Description: "It takes about 20 minutes, and needs an idle machine. A SCENARIO, or speed, limits it to those rows.",
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "seeds", Value: "7001-7005", Usage: "one run for each seed in `LIST`"},
			&cli.StringFlag{Name: "page", Value: "docs/performance.md", Usage: "rewrite the tables of `FILE`, and the chart in images/ beside it"},
			&cli.StringFlag{Name: "json", Value: "results/figures.json", Usage: "write every run's figures to `FILE`"},
			recordingsFlag(),
			routerFlag(),
		},
		Action: func(c *cli.Context) error {
			return lab.Figures(c.Context, lab.FiguresOptions{
				Only: c.Args().Slice(), Seeds: c.String("seeds"), Page: c.String("page"), JSON: c.String("json"),
				Router: c.String("router"), Recordings: c.String("recordings"),
			}, os.Stdout)
		},
	}
}
