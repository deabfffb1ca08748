package main

import (
	"github.com/urfave/cli/v2"

	"github.com/pemi-router/pemi-router/router"
)

func initCommand() *cli.Command {
	return &cli.Command{
		Name:  "init",
		Usage: "write a config that makes this host an access point",
		Description: "Generates a passphrase, writes the file with mode 0600, and prints a QR code to join.\n" +
			"The file's other settings are kept. Nothing starts until `up`.",
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "country", Usage: "where the radio is, as a two-letter `CODE`", DefaultText: "the kernel's"},
			&cli.StringFlag{Name: "ssid", Usage: "the network's `NAME`", DefaultText: "pemi-HOSTNAME"},
			&cli.StringFlag{Name: "band", Usage: "the band in `GHZ`: 2.4, 5 or 6", DefaultText: "2.4"},
			&cli.IntFlag{Name: "channel", Usage: "the channel's `NUMBER`", DefaultText: "6, 36 or 37, by the band"},
			&cli.StringFlag{Name: "security", Usage: "the `KIND`: wpa2, wpa3 or wpa2+wpa3", DefaultText: "wpa2"},
			&cli.StringFlag{Name: "interface", Usage: "the radio or wired `INTERFACE` to serve", DefaultText: "the one radio"},
			&cli.BoolFlag{Name: "wired", Usage: "serve a wired LAN on --interface, with no radio", DisableDefaultText: true},
			&cli.BoolFlag{Name: "force", Usage: "replace the access point that the file has; the old file is kept as a .bak", DisableDefaultText: true},
			configFlag(),
		},
		Action: func(c *cli.Context) error {
			if c.Bool("wired") && c.String("ssid") != "" {
				return misuse(c, "a wired LAN has no --ssid")
			}
			return router.Init(c.App.Writer, router.InitOptions{Settings: settings(c), Wired: c.Bool("wired"), Force: c.Bool("force")})
		},
	}
}

func checkCommand() *cli.Command {
	return &cli.Command{
		Name:        "check",
		Usage:       "validate the config and print the effective settings",
		Description: "Needs neither privileges nor the interfaces that the file names. Secrets are masked.",
		Flags:       settingFlags(),
		Action:      func(c *cli.Context) error { return router.Check(c.App.Writer, settings(c)) },
	}
}

func doctorCommand() *cli.Command {
	return &cli.Command{
		Name:  "doctor",
		Usage: "find what keeps the router from working, and say how to mend it",
		Description: "Checks privileges, the kernel, the radio, forwarding, NAT, firewalls, ports and flow\n" +
			"offload, and whether packets pass through a running router. It changes nothing.\n" +
			"The exit status is 1 if a check fails; warnings alone leave it 0.",
		Flags:  remoteFlags(jsonFlag(), lanFlag()),
		Action: func(c *cli.Context) error { return router.Doctor(c.Context, c.App.Writer, settings(c), c.Bool("json")) },
	}
}

func qrCommand() *cli.Command {
	return &cli.Command{
		Name:   "qr",
		Usage:  "print the Wi-Fi network's name, passphrase and QR code",
		Flags:  []cli.Flag{configFlag()},
		Action: func(c *cli.Context) error { return router.Invite(c.App.Writer, settings(c)) },
	}
}
