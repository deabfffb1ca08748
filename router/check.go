package router

import (
	"fmt"
	"io"
)

// Check validates the settings and writes them out, with secrets masked. It needs
// neither privileges nor the interfaces that they name.
func Check(w io.Writer, settings Settings) error {
	cfg, err := settings.load()
	if err != nil {
		return err
	}
	if problem := cfg.AP.UnknownCountry(); problem != nil {
		return problem
	}
	if cfg.Path == "" {
		fmt.Fprintf(w, "# There is no %s. The effective settings:\n", DefaultConfigPath)
	} else {
		fmt.Fprintln(w, "# The file is valid. The effective settings:")
	}
	if _, err := cfg.AP.Key(); err != nil {
		fmt.Fprintf(w, "# (Not checked: %v)\n", err)
	}
	if problem := cfg.AP.UntypableKey(); problem != nil {
		fmt.Fprintf(w, "# Warning: %v\n", problem)
	}
	_, err = io.WriteString(w, cfg.Effective())
	return err
}
