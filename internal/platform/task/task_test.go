package task

import (
	"context"
	"errors"
	"testing"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

func TestAPanicInOneLoopEndsTheOthers(t *testing.T) {
	err := All(t.Context(),
		func(ctx context.Context) error { <-ctx.Done(); return nil },
		func(context.Context) error { panic("boom") })
	if !errors.Is(err, fault.ErrPanic) {
		t.Errorf("got %v", err)
	}
}
