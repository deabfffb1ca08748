package config

import (
	"fmt"
	"strings"

	"github.com/pemi-router/pemi-router/router/internal/reporting/text"
)

const commentWidth = 78

// Effective writes every setting as TOML, with secrets masked.
func (c *Config) Effective() string {
	var b strings.Builder
	for _, section := range sections {
		if section.name == "ap" && !c.AP.Enabled() || section.name == fixedSection && len(c.AP.Fixed) == 0 {
			continue
		}
		if section.name != "" {
			fmt.Fprintf(&b, "\n[%s]\n", section.name)
		}
		for _, s := range c.settingsIn(section.name) {
			shown := s.toml()
			if s.privacy == secret && shown != `""` {
				shown = `"********"`
			}
			fmt.Fprintf(&b, "%s = %s\n", s.name(), shown)
		}
	}
	return b.String()
}

// File writes a config file that explains every setting. Those at their default
// are commented out, so that they follow later releases.
func (c *Config) File() string {
	var b strings.Builder
	comment := func(words string) {
		for _, line := range text.Wrap(words, commentWidth) {
			b.WriteString("# " + line + "\n")
		}
	}
	defaults := Default().settings()
	for _, section := range sections {
		if section.name != "" {
			fmt.Fprintf(&b, "\n\n[%s]\n", section.name)
		}
		comment(section.help)
		if section.example != "" {
			b.WriteString("#" + strings.ReplaceAll(section.example, "\n", "\n#") + "\n")
		}
		for _, s := range c.settingsIn(section.name) {
			if s.help != "" {
				b.WriteString("\n")
				comment(s.description())
			}
			if standard, ok := find(defaults, s.key); ok && standard.toml() == s.toml() {
				b.WriteString("#")
			}
			fmt.Fprintf(&b, "%s = %s\n", s.name(), s.toml())
		}
	}
	return b.String()
}

func (s setting) description() string {
	description := s.help + " Takes " + s.want + "."
	if s.restart {
		description += " Needs a restart."
	}
	return description
}

func (c *Config) settingsIn(section string) []setting {
	var found []setting
	for _, s := range c.settings() {
		if s.section() == section {
			found = append(found, s)
		}
	}
	switch section {
	case clientsSection:
		for i := range c.Clients {
			found = append(found, c.Clients[i].setting())
		}
	case fixedSection:
		for i := range c.AP.Fixed {
			found = append(found, c.AP.Fixed[i].setting())
		}
	}
	return found
}
