package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestKeysThatWouldExhaustMemoryAreRefused(t *testing.T) {
	dots, long := strings.Repeat("a.", 20_000)+"a", strings.Repeat("a", 300)
	for name, content := range map[string]string{
		"dots":                   dots + " = 1",
		"quoted dots":            strings.Repeat(`"" . `, 20_000) + "a = 1",
		"a section's dots":       "[" + dots + "]",
		"an array of tables":     "[[" + dots + "]]",
		"inline tables":          "a = " + strings.Repeat("{a=", 10_000),
		"arrays":                 "a = " + strings.Repeat("[\n", 10_000),
		"many keys":              strings.Repeat("a.b=1\n", 10_001),
		"a long section":         "['" + long + "']\na = 1",
		"a long key with others": long + " = {a = 1}",
		"keys that add up":       "a = [{" + long[:150] + " = [1, {b = 1}, {" + long[:150] + " = 1}]}]",
		"after a hash in text":   `a = {b = "#\"", c = '''#'''', d = """\"""#""", ` + dots + " = 1}",
	} {
		if _, err := load(t, "\n"+content); err == nil || !strings.Contains(err.Error(), "the limits are 20000 keys, 200 bytes and 8 levels") {
			t.Errorf("%s gave %.200v", name, err)
		}
	}
}

func TestLongValuesCommentsAndListsAreNoKeys(t *testing.T) {
	noise := strings.Repeat("a.[{=", 100)
	var b strings.Builder
	fmt.Fprintf(&b, "# %s\n[dashboard] # %[1]s\ntoken = '%[1]s'\nhosts = [\n%s]\n[clients]\n", noise, strings.Repeat(`"a.b.c", `, 1000))
	for i := range 2000 {
		fmt.Fprintf(&b, "'10.0.%d.%d' = {name = 'a'}\n", i/256, i%256)
	}
	if c := mustLoad(t, b.String()); c.Dashboard.Token != noise || len(c.Clients) != 2000 {
		t.Errorf("read %d rules and the token %q", len(c.Clients), c.Dashboard.Token)
	}
}
