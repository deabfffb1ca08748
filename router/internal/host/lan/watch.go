package lan

import (
	"context"

	"github.com/pemi-router/pemi-router/netstack/hostwatch"
)

// Bell is moving to hostwatch.
type Bell = hostwatch.Bell

// Watch is moving to hostwatch.
func Watch(ctx context.Context, bells ...Bell) { _ = hostwatch.Watch(ctx, bells...) }
