// Command pemi-router repairs the QUIC and TCP packets that a lossy last hop drops.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/urfave/cli/v2"

	"github.com/pemi-router/pemi-router/router"
)

// Exit statuses besides 0.
const (
	exitFailure = 1
	exitUsage   = 2
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := newApp().RunContext(ctx, os.Args)
	stop()
	if err != nil {
		router.Complain("pemi-router: " + err.Error())
		os.Exit(exitStatus(err))
	}
}

func newApp() *cli.App {
	app := &cli.App{
		Name:    "pemi-router",
		Usage:   "make a lossy Wi-Fi hop look lossless to QUIC and TCP",
		Version: router.Version(),
		Description: "Runs on a Linux access point, finds which packets the last hop lost, and\n" +
			"sends them again. With a hotspot already running, `sudo pemi-router assess` says whether\n" +
			"it would help, and `sudo pemi-router up` starts it. To make one: `sudo pemi-router init`.",
		Commands: []*cli.Command{
			assessCommand(),
			upCommand(),
			downCommand(),
			reloadCommand(),
			statusCommand(),
			clientsCommand(),
			flowsCommand(),
			historyCommand(),
			compareCommand(),
			pauseCommand(),
			resumeCommand(),
			initCommand(),
			checkCommand(),
			doctorCommand(),
			qrCommand(),
			cleanupCommand(),
			completionCommand(),
			manCommand(),
			traceCommand(),
			analyzeCommand(),
		},
	}
	checkUsage(app)
	return app
}
