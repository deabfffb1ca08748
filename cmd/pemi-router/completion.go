package main

import (
	"embed"
	"regexp"
	"slices"
	"strings"
	"text/template"

	"github.com/urfave/cli/v2"
)

//go:embed templates
var templates embed.FS

// choices are what the shell offers for a flag's value.
var choices = map[string]string{
	"profile":    "observe paper auto",
	"log-level":  "error warn info debug trace",
	"log-format": "text json",
	"band":       "2.4 5",
	"security":   "wpa2 wpa3 wpa2+wpa3",
}

const shells = "bash zsh fish"

// A commandHelp is a command as the templates see it.
type commandHelp struct {
	*cli.Command
	Options []optionHelp
	// Words are the arguments to offer, and Files says to offer file names.
	Words string
	Files bool
}

type optionHelp struct {
	Name, Short, Usage, Default string
	// Value names the value that the option takes, if any.
	Value string
	// What to offer for the value.
	Words             string
	Files, Interfaces bool
}

// urfave/cli takes the first word in backquotes as the value's name.
var placeholder = regexp.MustCompile("`([^`]*)`")

func describeOption(flag cli.DocGenerationFlag) optionHelp {
	names, usage := flag.Names(), flag.GetUsage()
	option := optionHelp{Name: names[0], Usage: strings.ReplaceAll(usage, "`", ""), Words: choices[names[0]]}
	if len(names) > 1 {
		option.Short = names[1]
	}
	if flag.TakesValue() {
		option.Value, option.Default = "VALUE", flag.GetDefaultText()
		if named := placeholder.FindStringSubmatch(usage); named != nil {
			option.Value = named[1]
		}
	}
	option.Files = option.Value == "FILE" || option.Value == "PATH"
	option.Interfaces = option.Value == "INTERFACE"
	return option
}

// render writes a template, given the app and its commands.
func render(c *cli.Context, name string) error {
	var commands []commandHelp
	for _, command := range c.App.VisibleCommands() {
		if command.Name == "help" {
			continue
		}
		help := commandHelp{Command: command, Files: strings.Contains(command.ArgsUsage, "FILE")}
		if command.Name == "completion" {
			help.Words = shells
		}
		for _, flag := range command.Flags {
			if documented, ok := flag.(cli.DocGenerationFlag); ok && flag != cli.HelpFlag {
				help.Options = append(help.Options, describeOption(documented))
			}
		}
		commands = append(commands, help)
	}
	page, err := template.New(name).Funcs(template.FuncMap{
		// Each makes text safe inside single quotes, or in a line of roff.
		"zsh":  strings.NewReplacer("'", `'\''`, "[", `\[`, "]", `\]`, ":", `\:`).Replace,
		"fish": strings.NewReplacer("'", `\'`, `\`, `\\`).Replace,
		"roff": strings.NewReplacer(`\`, `\e`, "-", `\-`, "`", `\(dq`, "\n", " ").Replace,
	}).ParseFS(templates, "templates/"+name)
	if err != nil {
		return err
	}
	return page.Execute(c.App.Writer, map[string]any{"App": c.App, "Commands": commands})
}

func completionCommand() *cli.Command {
	return &cli.Command{
		Name:        "completion",
		Usage:       "print a completion script for bash, zsh or fish",
		ArgsUsage:   "SHELL",
		Description: "The packages install all three. To try one: source <(pemi-router completion bash)",
		Action: func(c *cli.Context) error {
			if c.NArg() != 1 || !slices.Contains(strings.Fields(shells), c.Args().First()) {
				return misuse(c, "name one shell of: %s", shells)
			}
			return render(c, c.Args().First()+".tmpl")
		},
	}
}

func manCommand() *cli.Command {
	return &cli.Command{
		Name:        "man",
		Usage:       "print the manual page",
		Description: "The packages install it. To read it without them: pemi-router man | man -l -",
		Action:      func(c *cli.Context) error { return render(c, "man.tmpl") },
	}
}
