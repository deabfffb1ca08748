package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func run(t *testing.T, args ...string) (string, error) {
	t.Helper()
	var out strings.Builder
	app := newApp()
	app.Writer, app.ErrWriter = &out, &out
	err := app.RunContext(t.Context(), append([]string{app.Name}, args...))
	return out.String(), err
}

func mustRun(t *testing.T, args ...string) string {
	t.Helper()
	out, err := run(t, args...)
	if err != nil {
		t.Fatalf("%v: %v", args, err)
	}
	return out
}

func TestMistakesAreOneLineWithAStatus(t *testing.T) {
	nowhere := filepath.Join(t.TempDir(), "none")
	for _, tc := range []struct {
		args, want string
		status     int
	}{
		{"stauts", `Did you mean "status"?`, exitUsage},
		{"stop", `Did you mean "down"?`, exitUsage},
		{"init --wired --interface eth1 --ssid home --config " + nowhere, "has no --ssid", exitUsage},
		{"check wlan0", `unexpected argument "wlan0"`, exitUsage},
		{"status --jsno", "-jsno", exitUsage},
		{"assess --duration 61m --socket " + nowhere, "at most 1h", exitUsage},
		{"pause --for 0s --socket " + nowhere, "more than 0", exitUsage},
		{"pause --device= --socket " + nowhere, "--device is empty", exitUsage},
		{"compare --turns 1 --socket " + nowhere, "want 2 to 20", exitUsage},
		{"history --span week --socket " + nowhere, "hour, day, month", exitUsage},
		{"completion csh", "bash zsh fish", exitUsage},
		{"status --socket " + nowhere, "not running", exitFailure},
		{"check --config " + nowhere, "no such file", exitFailure},
		{"check --config /dev/null --log-level loud", `--log-level = "loud": want "error"`, exitFailure},
		{"init --wired --config " + nowhere, "needs --interface", exitFailure},
		{"init --channel 300 --config " + nowhere, "--channel = 300: want", exitFailure},
	} {
		_, err := run(t, strings.Fields(tc.args)...)
		if err == nil || !strings.Contains(err.Error(), tc.want) || strings.Contains(err.Error(), "\n") || exitStatus(err) != tc.status {
			t.Errorf("%s gave %v, want status %d and %s", tc.args, err, tc.status, tc.want)
		}
	}
}

func TestFaultyConfigStillNamesItsSocket(t *testing.T) {
	dir := t.TempDir()
	path, socket := filepath.Join(dir, "a.toml"), filepath.Join(dir, "a.sock")
	if err := os.WriteFile(path, []byte("profile = 'atuo'\n[control]\nsocket = '"+socket+"'\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := run(t, "status", "-c", path); err == nil || !strings.Contains(err.Error(), "nobody listens on "+socket) {
		t.Errorf("got %v, want it to have tried %s", err, socket)
	}
}

func TestCheckNamesAWrongCountryAndAPastedPassphrase(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a.toml")
	if _, err := run(t, "init", "-c", path, "--country", "UK"); err == nil || !strings.Contains(err.Error(), `"GB"`) {
		t.Errorf("init gave %v", err)
	}
	for country, want := range map[string]string{"UK": `did you mean "GB"?`, "GB": "# Warning: the passphrase has a no-break space"} {
		if err := os.WriteFile(path, []byte("[ap]\nssid = 'a'\npassphrase = 'correct\u00a0horse'\ncountry = '"+country+"'"), 0o600); err != nil {
			t.Fatal(err)
		}
		out, err := run(t, "check", "-c", path)
		if err != nil {
			out = err.Error()
		}
		if (err != nil) != (country == "UK") || !strings.Contains(out, want) {
			t.Errorf("%s: %s", country, out)
		}
	}
}

func TestInitKeepsOtherSettingsAndNeverOverwritesANetwork(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a.toml")
	if err := os.WriteFile(path, []byte("profile = 'paper'\n"), 0o644); err != nil {
		t.Fatal(err)
	}
	passphrase := regexp.MustCompile(`Passphrase: (\S{19})\n`)
	first := passphrase.FindStringSubmatch(mustRun(t, "init", "-c", path, "--ssid", `a "b"`, "--country", "de", "--channel", "11"))[1]
	if info, err := os.Stat(path); err != nil || info.Mode() != 0o600 {
		t.Errorf("the file is %v, %v", info, err)
	}
	effective := mustRun(t, "check", "-c", path, "--lan", "a", "--lan", "b")
	for _, want := range []string{`profile = "paper"`, `ssid = "a \"b\""`, `country = "DE"`, "channel = 11", `lan = ["a", "b"]`} {
		if !strings.Contains(effective, want) || strings.Contains(effective, first) {
			t.Errorf("want %s and no passphrase in:\n%s", want, effective)
		}
	}
	if _, err := run(t, "init", "-c", path); err == nil || !strings.Contains(mustRun(t, "qr", "-c", path), first) {
		t.Errorf("a second init replaced the network: %v", err)
	}
	if second := mustRun(t, "init", "-c", path, "--force"); strings.Contains(second, first) || !strings.Contains(second, "a.toml.2.bak") {
		t.Errorf("--force gave:\n%s", second)
	}
}

func TestEveryCommandAndFlagIsDocumented(t *testing.T) {
	manual, err := os.ReadFile("../../docs/commands.md")
	if err != nil {
		t.Fatal(err)
	}
	pages := map[string]string{"man": strings.ReplaceAll(mustRun(t, "man"), `\-`, "-"), "commands.md": string(manual)}
	for shell := range strings.FieldsSeq(shells) {
		pages[shell] = strings.ReplaceAll(mustRun(t, "completion", shell), " -l ", " --")
	}
	for name, page := range pages {
		for _, command := range newApp().Commands {
			words := []string{command.Name}
			for _, flag := range command.Flags {
				words = append(words, "--"+flag.Names()[0])
			}
			for _, word := range words {
				if !strings.Contains(page, word) {
					t.Errorf("%s lacks %s of %s", name, word, command.Name)
				}
			}
		}
	}
}

func TestBashCompletes(t *testing.T) {
	if _, err := exec.LookPath("bash"); err != nil {
		t.Skip(err)
	}
	script := mustRun(t, "completion", "bash") + `COMP_WORDS=(pemi-router "$@"); COMP_CWORD=$#; _pemi_router; echo "${COMPREPLY[*]}"`
	for typed, want := range map[string]string{"do": "down doctor", "up --pro": "--profile", "up --profile p": "paper", "completion z": "zsh"} {
		out, err := exec.Command("bash", append([]string{"-c", script, "bash"}, strings.Fields(typed)...)...).CombinedOutput()
		if got := strings.TrimSpace(string(out)); err != nil || got != want {
			t.Errorf("%q completes to %q, %v, want %q", typed, got, err, want)
		}
	}
}
