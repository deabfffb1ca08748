package config

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// A value ties one field of a [Config] to its form in the file.
type value struct {
	// want describes the valid values, to follow the word "want".
	want string
	// set stores what the TOML parser or a flag gave, if it is valid.
	set func(raw any) bool
	// toml writes the field as the file would have it.
	toml func() string
	// unitless says that a bare number lacks its unit.
	unitless bool
	// bare says that it takes no quotes.
	bare bool
}

// typed builds a value from a function that parses and checks the raw form.
func typed[T any](field *T, want string, parse func(raw any) (T, bool), format func(T) string) value {
	return value{
		want: want,
		toml: func() string { return format(*field) },
		set: func(raw any) bool {
			v, ok := parse(raw)
			if ok {
				*field = v
			}
			return ok
		},
	}
}

func bare(v value) value {
	v.bare = true
	return v
}

func boolean(field *bool) value {
	return bare(typed(field, "true or false", func(raw any) (bool, bool) {
		b, ok := raw.(bool)
		return b, ok
	}, strconv.FormatBool))
}

func integer(field *int, low, high int) value {
	return bare(typed(field, fmt.Sprintf("a whole number from %d to %d", low, high), func(raw any) (int, bool) {
		n, ok := raw.(int64)
		return int(n), ok && n >= int64(low) && n <= int64(high)
	}, strconv.Itoa))
}

func number(field *float64, low, high float64) value {
	format := func(f float64) string { return strconv.FormatFloat(f, 'f', -1, 64) }
	return bare(typed(field, "a number from "+format(low)+" to "+format(high), func(raw any) (float64, bool) {
		f, ok := raw.(float64)
		if n, whole := raw.(int64); whole {
			f, ok = float64(n), true
		}
		return f, ok && f >= low && f <= high
	}, format))
}

func duration(field *time.Duration, low, high time.Duration) value {
	v := typed(field, "a duration from "+formatDuration(low)+" to "+formatDuration(high), func(raw any) (time.Duration, bool) {
		d, err := time.ParseDuration(strings.ReplaceAll(fmt.Sprint(raw), " ", ""))
		return d, err == nil && d >= low && d <= high
	}, formatDuration)
	v.unitless = true
	return v
}

func formatDuration(d time.Duration) string {
	s := strings.Replace(d.String(), "µ", "u", 1)
	if strings.HasSuffix(s, "m0s") {
		s = strings.TrimSuffix(s, "0s")
	}
	if strings.HasSuffix(s, "h0m") {
		s = strings.TrimSuffix(s, "0m")
	}
	return quote(s)
}

// A unit is a suffix and what it multiplies by.
type unit struct {
	suffix string
	factor int
}

// Each list starts with the units that are written, smallest first. The rest are
// only read.
var (
	rateUnits = []unit{{"bit/s", 1}, {"kbit/s", 1e3}, {"Mbit/s", 1e6}, {"bps", 1}, {"kbps", 1e3}, {"Mbps", 1e6}, {"kbit", 1e3}, {"Mbit", 1e6}}
	sizeUnits = []unit{{"B", 1}, {"kB", 1e3}, {"KiB", 1 << 10}, {"MB", 1e6}, {"MiB", 1 << 20}, {"GB", 1e9}, {"GiB", 1 << 30}, {"KB", 1e3}}
)

// quantity is a number with a unit, such as "500 kbit/s". Where zero is valid
// it is written "off".
func quantity(field *int, noun string, units []unit, low, high int) value {
	format := func(n int) string {
		if n == 0 {
			return quote("off")
		}
		best := units[0]
		for _, u := range units {
			if n%u.factor == 0 && u.factor > best.factor {
				best = u
			}
		}
		return quote(fmt.Sprintf("%d %s", n/best.factor, best.suffix))
	}
	want := fmt.Sprintf("%s from %s to %s", noun, format(low), format(high))
	if low == 0 {
		want = fmt.Sprintf(`"off", or %s up to %s`, noun, format(high))
	}
	v := typed(field, want, func(raw any) (int, bool) {
		s := fmt.Sprint(raw)
		if s == "off" || s == "0" {
			return 0, low == 0
		}
		for _, u := range units {
			digits, found := strings.CutSuffix(s, u.suffix)
			if f, err := strconv.ParseFloat(strings.TrimSpace(digits), 64); found && err == nil {
				f *= float64(u.factor)
				return int(f), f >= float64(low) && f <= float64(high)
			}
		}
		return 0, false
	}, format)
	v.unitless = true
	return v
}

// ParseSize reads the value of a flag as the file's sizes are read.
func ParseSize(flag, s string, least int) (uint64, error) {
	var size int
	if message := (setting{value: quantity(&size, "a size", sizeUnits, least, 2e9)}).apply(flag, s); message != "" {
		return 0, errors.New(message)
	}
	return uint64(size), nil
}

// choice takes one of the options, in any case, and with or without quotes if it
// looks like a number.
func choice[T ~string](field *T, options ...T) value {
	format := func(option T) string { return quote(string(option)) }
	quoted := mapSlice(options, format)
	want := strings.Join(quoted[:len(quoted)-1], ", ") + " or " + quoted[len(quoted)-1]
	return typed(field, want, func(raw any) (T, bool) {
		option := T(strings.ToLower(fmt.Sprint(raw)))
		return option, slices.Contains(options, option)
	}, format)
}

// words is text that is empty or passes the check.
func words(field *string, want string, valid func(string) bool) value {
	return typed(field, want, func(raw any) (string, bool) {
		s, ok := raw.(string)
		return s, ok && (s == "" || valid(s))
	}, quote)
}

// required refuses the empty text.
func required(v value) value {
	set := v.set
	v.set = func(raw any) bool { return raw != "" && set(raw) }
	return v
}

// list is an array of texts. A lone text counts as an array of one.
func list[T comparable](field *[]T, want string, parse func(string) (T, bool)) value {
	return typed(field, want, func(raw any) ([]T, bool) {
		items, isArray := raw.([]any)
		if !isArray {
			items = []any{raw}
		}
		var parsed []T
		seen := map[T]bool{}
		for _, item := range items {
			s, _ := item.(string)
			v, ok := parse(s)
			if !ok {
				return nil, false
			}
			if !seen[v] {
				parsed, seen[v] = append(parsed, v), true
			}
		}
		return parsed, true
	}, func(items []T) string {
		return "[" + strings.Join(mapSlice(items, func(v T) string { return quote(fmt.Sprint(v)) }), ", ") + "]"
	})
}

// A field is one key of a record.
type field struct {
	name string
	value
}

// record is an inline table with some of the fields, and no others.
func record(fields ...field) value {
	return value{
		set: func(raw any) bool {
			table, _ := raw.(map[string]any)
			valid := 0
			for _, f := range fields {
				if given, ok := table[f.name]; ok && f.set(given) {
					valid++
				}
			}
			return valid > 0 && valid == len(table)
		},
		toml: func() string {
			given := slices.DeleteFunc(slices.Clone(fields), func(f field) bool { return f.toml() == `""` })
			return "{ " + strings.Join(mapSlice(given, func(f field) string { return f.name + " = " + f.toml() }), ", ") + " }"
		},
	}
}

func parseAddress(s string) (netip.Addr, bool) {
	addr, err := netip.ParseAddr(s)
	return addr.Unmap(), err == nil && addr.Zone() == ""
}

// quote writes s as a TOML basic string that is safe to show on a terminal.
func quote(s string) string {
	var b strings.Builder
	b.WriteByte('"')
	for _, r := range s {
		switch {
		case r == '"' || r == '\\':
			b.WriteByte('\\')
			b.WriteRune(r)
		case unicode.IsPrint(r) && r != unicode.ReplacementChar:
			b.WriteRune(r)
		case r > 0xffff:
			fmt.Fprintf(&b, `\U%08X`, r)
		default:
			fmt.Fprintf(&b, `\u%04X`, r)
		}
	}
	b.WriteByte('"')
	return b.String()
}

func mapSlice[T any](items []T, f func(T) string) []string {
	out := make([]string, len(items))
	for i, item := range items {
		out[i] = f(item)
	}
	return out
}
