// Package bpf holds steering's programs, compiled, and the Go types of their maps.
// One object serves every little-endian architecture.
package bpf

//go:generate ./generate
