package router

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/pemi-router/pemi-router/router/internal/config"
	"github.com/pemi-router/pemi-router/router/internal/host/ap"
	"github.com/pemi-router/pemi-router/router/internal/host/radio"
	"github.com/pemi-router/pemi-router/router/internal/reporting/report"
)

// InitOptions say what network [Init] describes.
type InitOptions struct {
	// Settings name the file to write, and the values to put in it.
	Settings
	// Wired asks for DHCP, DNS and NAT with no radio.
	Wired bool
	// Force allows an access point that is already described to be replaced.
	Force bool
}

// Init writes a config that makes the router an access point, with a new
// passphrase. The file's other settings are kept, and so is a copy of a file that
// was edited.
func Init(w io.Writer, opts InitOptions) error {
	path := cmp.Or(opts.Path, DefaultConfigPath)
	cfg, err := initialConfig(path, opts.Force)
	if err != nil {
		return err
	}
	if err := describeNetwork(cfg, opts); err != nil {
		return err
	}
	backup, err := cfg.Save(path)
	if errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%w: run it with sudo", err)
	} else if err != nil {
		return err
	}
	fmt.Fprintf(w, "Wrote %s.\n", path)
	if backup != "" {
		fmt.Fprintf(w, "The previous file is now %s.\n", backup)
	}
	if cfg.AP.Wireless() {
		if err := ap.WriteInvitation(w, cfg.AP); err != nil {
			return err
		}
	}
	writeNextSteps(w, cfg, opts.Path)
	return nil
}

func initialConfig(path string, force bool) (*config.Config, error) {
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return config.Default(), nil
	}
	cfg, err := config.Load(path, nil)
	switch {
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("%w: run it with sudo", err)
	case err != nil && force:
		return config.Default(), nil
	case err != nil:
		return nil, fmt.Errorf("%w\nmend the file, or replace it with --force", err)
	case cfg.AP.Enabled() && !force:
		return nil, fmt.Errorf("%s has an access point already: edit it, or make a new one with --force", path)
	}
	return cfg, nil
}

func describeNetwork(cfg *config.Config, opts InitOptions) error {
	cfg.Path, cfg.AP = "", config.Default().AP // errors are about flags now
	if !opts.Wired {
		host, _ := os.Hostname()
		name := "pemi-" + host
		cfg.AP.SSID, cfg.AP.Passphrase = name[:min(len(name), 32)], ap.NewPassphrase()
		if country := radio.Country(); country[0] >= 'A' { // codes of digits are no countries
			cfg.AP.Country = country
		}
	}
	if err := cfg.Apply(opts.Flags); err != nil {
		return err
	}
	if problem := cfg.AP.UnknownCountry(); problem != nil {
		return problem
	}
	if !cfg.AP.Enabled() {
		return errors.New("a wired LAN needs --interface")
	}
	return nil
}

func writeNextSteps(w io.Writer, cfg *config.Config, customPath string) {
	name, problems := ap.Check(cfg.AP)
	if _, err := os.Stat(cfg.Socket); err == nil { // the running router holds these
		problems = slices.DeleteFunc(problems, func(p *report.Warning) bool { return p.Code == "port-taken" || p.Code == "radio-in-use" })
	}
	if problem := ap.CheckNextBoot(name); problem != nil && cfg.AP.Wireless() {
		problems = append(problems, problem)
	}
	for _, problem := range problems {
		fmt.Fprintf(w, "\nProblem: %s\nRemedy:  %s\n", problem.Message, problem.Remedy)
	}
	if cfg.AP.Wireless() && cfg.AP.Country == "" {
		fmt.Fprintln(w, "\nNo country is set. Set one under [ap] for your country's channels and power.")
	}
	if customPath != "" {
		absolute, _ := filepath.Abs(customPath)
		fmt.Fprintf(w, "\nStart it with: sudo pemi-router up --config %q\n", absolute)
		return
	}
	fmt.Fprintln(w, "\nStart it with: sudo pemi-router up\nOr at every boot: sudo systemctl enable --now pemi-router")
}

// Invite writes the Wi-Fi network's name and passphrase, with a QR code to join.
func Invite(w io.Writer, settings Settings) error {
	cfg, err := settings.load()
	if err != nil {
		return err
	}
	if !cfg.AP.Wireless() {
		return errors.New("the config has no Wi-Fi network: make one with `sudo pemi-router init`")
	}
	return ap.WriteInvitation(w, cfg.AP)
}
