// Package task starts every goroutine of ours. The runtime prints the value of
// an uncaught panic to stderr, so here a panic becomes an error without it.
package task

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

// A Group runs goroutines and waits for them. The zero Group is ready to use.
type Group struct {
	group  errgroup.Group
	cancel context.CancelCauseFunc
}

// WithContext returns a group, and a context that ends at its first error.
func WithContext(ctx context.Context) (*Group, context.Context) {
	ctx, cancel := context.WithCancelCause(ctx)
	return &Group{cancel: cancel}, ctx
}

// SetLimit makes [Group.Go] wait while n goroutines are running.
func (g *Group) SetLimit(n int) { g.group.SetLimit(n) }

// Go runs work in a new goroutine.
func (g *Group) Go(work func() error) {
	g.group.Go(func() error {
		err := fault.Catch(work)
		if err != nil && g.cancel != nil {
			g.cancel(err)
		}
		return err
	})
}

// Wait waits for every goroutine and returns the first error.
func (g *Group) Wait() error {
	err := g.group.Wait()
	if g.cancel != nil {
		g.cancel(err)
	}
	return err
}

// All runs loops side by side until they have all returned. The first error ends the others' context.
func All(ctx context.Context, loops ...func(context.Context) error) error {
	group, ctx := WithContext(ctx)
	for _, loop := range loops {
		group.Go(func() error { return loop(ctx) })
	}
	return group.Wait()
}

// Sleep waits for d, and reports false if ctx ended first.
func Sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
		return false
	case <-timer.C:
		return true
	}
}

// A Bell wakes one waiting loop. Rings that come while it is busy count as one.
type Bell chan struct{}

// NewBell returns a silent bell.
func NewBell() Bell { return make(Bell, 1) }

// Ring never blocks.
func (b Bell) Ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}

// Wait returns when the bell rings or after d, and reports false if ctx ended first.
func (b Bell) Wait(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
		return false
	case <-b:
	case <-timer.C:
	}
	return true
}
