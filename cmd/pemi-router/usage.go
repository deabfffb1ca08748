package main

import (
	"errors"
	"fmt"

	"github.com/urfave/cli/v2"
)

type usageError struct{ error }

func misuse(c *cli.Context, format string, args ...any) error {
	return usageError{fmt.Errorf("%s (see `%s --help`)", fmt.Sprintf(format, args...), c.Command.HelpName)}
}

func exitStatus(err error) int {
	if errors.As(err, &usageError{}) {
		return exitUsage
	}
	return exitFailure
}

// checkUsage makes a wrong command, flag or argument a one-line error. A command
// takes arguments only if its ArgsUsage names them.
func checkUsage(app *cli.App) {
	onUsageError := func(c *cli.Context, err error, _ bool) error { return misuse(c, "%v", err) }
	app.OnUsageError = onUsageError
	app.ExitErrHandler = func(*cli.Context, error) {} // main reports it
	app.Action = func(c *cli.Context) error {
		if !c.Args().Present() {
			return cli.ShowAppHelp(c)
		}
		return misuse(c, "unknown command %q. %s", c.Args().First(), suggest(app.Commands, c.Args().First()))
	}
	for _, command := range app.Commands {
		command.OnUsageError = onUsageError
		command.HideHelpCommand = true
		if command.ArgsUsage != "" {
			continue
		}
		command.Before = func(c *cli.Context) error {
			if c.Args().Present() {
				return misuse(c, "unexpected argument %q", c.Args().First())
			}
			return nil
		}
	}
}

// synonyms are what other daemons call our commands. Going by spelling alone
// would offer status for start and for stop.
var synonyms = map[string]string{"start": "up", "run": "up", "stop": "down", "version": "--version"}

func suggest(commands []*cli.Command, typed string) string {
	if ours, ok := synonyms[typed]; ok {
		return fmt.Sprintf(cli.SuggestDidYouMeanTemplate, ours)
	}
	return cli.SuggestCommand(commands, typed)
}
