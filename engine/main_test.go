package engine

import (
	"runtime/debug"
	"testing"
)

// The model makes much garbage and keeps little, so the collector would take half of its time.
func TestMain(m *testing.M) {
	debug.SetGCPercent(2000)
	m.Run()
}
