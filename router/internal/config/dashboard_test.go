package config

import (
	"strings"
	"testing"
)

func TestDashboardSettings(t *testing.T) {
	const token = "\ntoken = \"0123456789abcdef\""
	for file, want := range map[string]string{
		``:                                 `"127.0.0.1:7364"`,
		`listen = "off"`:                   `"off"`,
		`listen = "localhost:80"`:          `"127.0.0.1:80"`,
		`listen = "[::1]:80"`:              `"[::1]:80"`,
		`listen = ":80"` + token:           `"0.0.0.0:80"`,
		`listen = ":80"`:                   "needs a dashboard.token",
		`listen = "[::]:80"`:               "needs a dashboard.token",
		`listen = "192.168.1.1:80"`:        "needs a dashboard.token",
		`listen = 80`:                      "an address and a port",
		`token = "hunter2"`:                "16 or more",
		`hosts = ["ap.example:80"]`:        "without ports",
		`hosts = ["ap.example", "fd00::"]`: `"127.0.0.1:7364"`,
	} {
		c := Default()
		err := c.parse("test.toml", "[dashboard]\n"+file)
		if err == nil {
			err = c.Apply(nil)
		}
		got := formatListen(c.Dashboard.Listen)
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, want) || (err == nil) != (want[0] == '"') || strings.Contains(got, "hunter2") {
			t.Errorf("%s: got %s, want %s", file, got, want)
		}
	}
}
