package main

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"

	"github.com/pemi-router/pemi-router/router"
)

func TestAMistypedConfigIsNamedUnlessTheSocketIsGiven(t *testing.T) {
	nowhere := filepath.Join(t.TempDir(), "none")
	for args, warned := range map[string]bool{"-c " + nowhere: true, "-c " + nowhere + " --socket s": false, "-c /dev/null": false} {
		var out strings.Builder
		app := cli.App{Flags: remoteFlags(), ErrWriter: &out, Action: withRemote(func(*cli.Context, router.Remote) error { return nil })}
		if err := app.Run(strings.Fields("test " + args)); err != nil || strings.Contains(out.String(), "no config file "+nowhere) != warned {
			t.Errorf("%s: got %q, %v", args, out.String(), err)
		}
	}
}
