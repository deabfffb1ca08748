// Package e2e tests the real pemi-router binary on a real TUN, between hosts in
// network namespaces.
package e2e

import (
	"testing"

	"github.com/pemi-router/pemi-router/tests/internal/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }
