package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/BurntSushi/toml"

	"github.com/pemi-router/pemi-router/router/internal/reporting/text"
)

// maxFaults bounds the report on a file that is no config at all.
const maxFaults = 10

// A fault is something wrong at a line of the file.
type fault struct {
	line    int
	message string
}

// A parser reads one file into a Config.
type parser struct {
	config   *Config
	settings []setting
	meta     toml.MetaData
	lines    []string
	faults   []fault
	seen     map[string]bool
}

// first reports that the key has not been met before, in any case.
func (p *parser) first(key string) bool {
	key = strings.ToLower(key)
	met := p.seen[key]
	p.seen[key] = true
	return !met
}

// parse applies the file's text to c, and reports the faults in line order.
func (c *Config) parse(name, content string) error {
	p := parser{config: c, settings: c.settings(), lines: strings.Split(content, "\n"), seen: map[string]bool{}}
	var top map[string]toml.Primitive
	var err error
	if tooLarge := checkBounds(content); tooLarge != nil {
		p.faults = []fault{*tooLarge}
	} else if p.meta, err = toml.Decode(content, &top); err != nil {
		p.syntaxFault(err)
	} else {
		p.table("", top)
	}
	sortClientRules(c.Clients)
	slices.SortFunc(p.faults, func(a, b fault) int {
		return cmp.Or(cmp.Compare(a.line, b.line), cmp.Compare(a.message, b.message))
	})
	var errs []error
	for _, f := range p.faults[:min(len(p.faults), maxFaults)] {
		errs = append(errs, fmt.Errorf("%s, line %d: %s", name, f.line, text.Plain(f.message)))
	}
	return errors.Join(errs...)
}

func (p *parser) table(section string, entries map[string]toml.Primitive) {
	for _, name := range slices.Sorted(maps.Keys(entries)) {
		entry := entries[name]
		if len(p.faults) > 10*maxFaults { // finding a line costs a pass over the file
			return
		}
		if message := p.entry(section, name, entry); message != "" {
			p.faults = append(p.faults, fault{p.lineOf(entry), message})
		}
	}
}

// entry applies one key, and says what is wrong with it, if anything.
func (p *parser) entry(section, name string, entry toml.Primitive) string {
	var raw any
	if err := p.meta.PrimitiveDecode(entry, &raw); err != nil {
		return err.Error()
	}
	switch section {
	case clientsSection:
		return p.addClientRule(name, raw)
	case fixedSection:
		return p.addFixedAddress(name, raw)
	}
	if name := joinKey(section, name); slices.Contains(sectionNames(), name) {
		var entries map[string]toml.Primitive
		if _, isTable := raw.(map[string]any); !isTable || p.meta.PrimitiveDecode(entry, &entries) != nil {
			return fmt.Sprintf("%s is a section: write [%s] on a line of its own", name, name)
		}
		p.table(name, entries)
		return ""
	}
	s, known := find(p.settings, joinKey(section, name))
	if !known {
		return p.unknown(section, name, raw)
	}
	if strings.Contains(fmt.Sprint(raw), notUTF8) {
		return s.key + " has characters that are not UTF-8: save the file as UTF-8"
	}
	return s.apply(s.key, raw)
}

// apply sets the value, or says why not. The setting is called name in that text.
func (s setting) apply(name string, raw any) string {
	if s.set(raw) {
		return ""
	}
	shown, isText := raw.(string)
	if s.privacy != public {
		return fmt.Sprintf("%s is not valid: want %s, in quotes", name, s.want)
	}
	_, notNumber := strconv.ParseFloat(fmt.Sprint(raw), 64)
	if notNumber == nil && s.unitless {
		return fmt.Sprintf("%s = %v has no unit: want %s", name, raw, s.want)
	}
	if isText && s.bare && (notNumber == nil || shown == "true" || shown == "false") {
		return fmt.Sprintf("%s = %q is in quotes: want %s, without them", name, shown, s.want)
	}
	switch raw.(type) {
	case map[string]any, []map[string]any: // may hold secrets
		return fmt.Sprintf("%s cannot be this table or section: want %s", name, s.want)
	}
	if shown = quote(shown); !isText {
		shown = fmt.Sprint(raw)
	}
	return fmt.Sprintf("%s = %.80s: want %s", name, shown, s.want)
}

// otherNames are what hostapd, NetworkManager, OpenWrt and dnsmasq call our keys.
var otherNames = map[string]string{
	"password": "passphrase", "psk": "passphrase", "key": "passphrase", "pass": "passphrase", "secret": "passphrase",
	"wpa_passphrase": "passphrase", "sae_password": "passphrase", "password_file": "passphrase_file", "psk_file": "passphrase_file",
	"name": "ssid", "essid": "ssid", "country_code": "country", "region": "country", "regdomain": "country",
	"encryption": "security", "key_mgmt": "security", "wpa": "security", "hw_mode": "band", "frequency": "band", "htmode": "width",
	"device": "interface", "iface": "interface", "ifname": "interface", "ip": "address", "ipaddr": "address",
	"gateway": "address", "subnet": "address", "nameserver": "dns", "leasetime": "lease_time",
}

// unknown names the right key or section that is nearest to a wrong one.
func (p *parser) unknown(section, name string, raw any) string {
	if _, isTable := raw.(map[string]any); isTable && (section == "" || section == "ap") {
		name = joinKey(section, name)
		nearest, _ := text.Nearest(name, sectionNames())
		return fmt.Sprintf("unknown section [%.40s]: did you mean [%s]?", name, nearest)
	}
	// Among equally near keys, one of the same section wins.
	settings := slices.Clone(p.settings)
	elsewhere := func(s setting) int { return map[bool]int{true: 1}[s.section() != section] }
	slices.SortStableFunc(settings, func(a, b setting) int { return elsewhere(a) - elsewhere(b) })
	names := mapSlice(settings, setting.name)
	nearest, edits := text.Nearest(name, names)
	if foreign, far := text.Nearest(name, slices.Sorted(maps.Keys(otherNames))); far < edits && far <= len(foreign)/4 {
		nearest = otherNames[foreign]
	} else if 2*edits >= len(name) { // too far for a slip, so a guess would mislead
		own := slices.DeleteFunc(settings, func(s setting) bool { return s.section() != section })
		return fmt.Sprintf("unknown key %.60q: want one of %s", joinKey(section, name), strings.Join(mapSlice(own, setting.name), ", "))
	}
	place := ""
	switch home := settings[slices.Index(names, nearest)].section(); home {
	case section:
	case "":
		place = " at the top, before any section"
	default:
		place = " under [" + home + "]"
	}
	return fmt.Sprintf("unknown key %.60q: did you mean %q%s?", joinKey(section, name), nearest, place)
}

// refusal fails to decode, which is the one way to have the library tell where
// a key stands.
type refusal struct{}

func (*refusal) UnmarshalTOML(any) error { return errors.ErrUnsupported }

func (p *parser) lineOf(entry toml.Primitive) int {
	located, _ := errors.AsType[toml.ParseError](p.meta.PrimitiveDecode(entry, &refusal{}))
	if located.Position.Line > 0 {
		return located.Position.Line
	}
	// A table made by a dotted key has no place of its own.
	var inner map[string]toml.Primitive
	if p.meta.PrimitiveDecode(entry, &inner) == nil {
		for _, child := range inner {
			return p.lineOf(child)
		}
	}
	return 1
}

func (p *parser) syntaxFault(err error) {
	located, _ := errors.AsType[toml.ParseError](err)
	number := min(max(located.Position.Line, 1), len(p.lines))
	p.faults = append(p.faults, fault{number, p.explainSyntax(located, p.lines[number-1])})
}

// explainSyntax names the cause of a syntax error. The library's message quotes
// the file, so it is passed on only where the line cannot hold a secret.
func (p *parser) explainSyntax(err toml.ParseError, line string) string {
	code, _, _ := strings.Cut(line, " #")
	s, known := find(p.settings, err.LastKey)
	if name, _, assigns := strings.Cut(code, "="); !known && assigns { // past a value, LastKey is the section
		s, known = find(p.settings, joinKey(err.LastKey, strings.TrimSpace(name)))
	}
	switch {
	case strings.Contains(line, "\x00"):
		return "zero bytes, as in UTF-32, UTF-16 with no byte-order mark, or a damaged file: save it as UTF-8"
	case strings.Contains(strings.TrimSuffix(line, "\r"), "\r"):
		return "a carriage return that ends no line: save the file with Unix or Windows line ends"
	case strings.ContainsFunc(strings.TrimSuffix(line, "\r"), func(r rune) bool { return r < ' ' && r != '\t' }):
		return "a control character, such as the end-of-file mark of DOS: delete it"
	case strings.Contains(code, "\uFEFF"):
		return "a byte-order mark inside the text, as when files are joined: delete it"
	case strings.Contains(err.Message, "already"):
		return "a key or section is given twice"
	case strings.ContainsAny(code, "“”„‘’‚«»″"):
		return `typographic quotes: use straight ones, "like this"`
	case strings.ContainsAny(code, "\u00a0\u2007\u202f\u200b\u3000"):
		return "a no-break or invisible space: type it again as a plain space"
	case strings.HasPrefix(code, "```"):
		return "a Markdown fence was pasted in: remove this line, and the closing one"
	case strings.Contains(code, notUTF8) || !utf8.ValidString(line):
		return "characters that are not UTF-8 text: save the file as UTF-8"
	case known:
		return fmt.Sprintf("%s cannot be read: want %s; all but numbers, true and false go in quotes", s.key, s.want)
	case strings.HasPrefix(strings.TrimSpace(line), "["):
		return "not valid TOML: " + err.Message
	}
	return fmt.Sprintf(`not valid TOML at column %d: want key = value, with text in quotes and \" or \\ inside them`, err.Position.Col)
}
