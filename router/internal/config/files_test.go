package config

import (
	"flag"
	"fmt"
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/pemi-router/pemi-router/router/internal/datapath"
)

var update = flag.Bool("update", false, "rewrite the shipped file and the reference")

const (
	shippedPath   = "../../../etc/pemi-router.toml"
	manualPath    = "../../../docs/configuration.md"
	referenceMark = "<!-- Written by: go test ./router/internal/config -update -->\n"
)

func wantFile(t *testing.T, path, want string) {
	t.Helper()
	if *update {
		if err := os.WriteFile(path, []byte(want), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if got, _ := os.ReadFile(path); string(got) != want {
		t.Errorf("%s is out of step with the code: run go test ./router/internal/config -update", path)
	}
}

func TestShippedFileIsInStep(t *testing.T) {
	wantFile(t, shippedPath, Default().File())
	shipped, err := Load(shippedPath, nil)
	if err != nil || shipped.Effective() != Default().Effective() {
		t.Errorf("the shipped file does not give the defaults: %v", err)
	}
}

// choices is the one kind of range that the reference gives. The shipped file has them all.
var choices = regexp.MustCompile(`^("[^"]*", )*"[^"]*" or "[^"]*"$`)

func TestReferenceIsInStep(t *testing.T) {
	manual, err := os.ReadFile(manualPath)
	introduction, _, found := strings.Cut(string(manual), referenceMark)
	if err != nil || !found {
		t.Fatalf("no mark in the manual: %v", err)
	}
	var b strings.Builder
	for _, section := range sections {
		if section.name == "" {
			b.WriteString("\n### Before any section\n")
		} else {
			fmt.Fprintf(&b, "\n### [%s]\n\n%s\n", section.name, section.help)
		}
		if section.example != "" {
			fmt.Fprintf(&b, "\n```toml\n[%s]\n%s\n```\n", section.name, section.example)
			continue
		}
		b.WriteString("\n")
		for _, s := range Default().settingsIn(section.name) {
			fmt.Fprintf(&b, "- `%s`%s", s.name(), map[bool]string{true: "†"}[s.restart])
			if standard := s.toml(); standard != `""` && standard != "[]" {
				fmt.Fprintf(&b, " (`%s`)", standard)
			}
			if section.name != "engine" {
				b.WriteString(": " + s.help)
			}
			if choices.MatchString(s.want) && !strings.Contains(s.help, "observe") {
				b.WriteString(" " + s.want + ".")
			}
			b.WriteString("\n")
		}
	}
	wantFile(t, manualPath, introduction+referenceMark+b.String())
}

func TestEveryCommentedLineCanBeSwitchedOn(t *testing.T) {
	var lines []string
	for line := range strings.Lines(Default().File()) {
		if !strings.HasPrefix(line, "# ") {
			line = strings.TrimPrefix(line, "#")
		}
		lines = append(lines, line)
	}
	c := mustLoad(t, strings.Join(lines, ""))
	if len(c.Clients) != 4 || len(c.AP.Fixed) != 1 {
		t.Errorf("the examples gave the client rules %v", c.Clients)
	}
	if c.Clients, c.AP.Fixed = nil, nil; c.File() != Default().File() {
		t.Errorf("the commented values are not the defaults:\n%s", c.Effective())
	}
}

// A field that is added to the engine or the data path must get a key.
func TestEveryTunableIsASetting(t *testing.T) {
	c := mustLoad(t, "repair.max_copy_share = 0.1") // "auto" shows no number
	var visit func(path string, field reflect.Value)
	visit = func(path string, field reflect.Value) {
		before, saved := c.Effective(), reflect.ValueOf(field.Interface())
		switch {
		case field.Kind() == reflect.Struct:
			for i := range field.NumField() {
				if name := field.Type().Field(i).Name; name != "Log" && name != "Overrides" && field.Field(i).CanSet() {
					visit(path+"."+name, field.Field(i))
				}
			}
			return
		case field.CanInt():
			field.SetInt(field.Int() + 1)
		case field.CanFloat():
			field.SetFloat(field.Float() + 1)
		case field.Kind() == reflect.Bool:
			field.SetBool(!field.Bool())
		case field.Kind() == reflect.String:
			field.SetString("other")
		default:
			field.Set(reflect.MakeSlice(field.Type(), 1, 1))
		}
		if c.Effective() == before {
			t.Errorf("%s has no key in the config file", path)
		}
		field.Set(saved)
	}
	visit(reflect.TypeFor[datapath.Options]().String(), reflect.ValueOf(&c.Datapath).Elem())
}
