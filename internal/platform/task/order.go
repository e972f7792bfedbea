package task

import "context"

// InOrder does work for each item, on up to width goroutines, and passes the results to take in the
// items' order. At most width results wait. The first error ends it.
func InOrder[Item, Result any](ctx context.Context, items []Item, width int, work func(context.Context, Item) (Result, error), take func(Item, Result) error) error {
	group, ctx := WithContext(ctx)
	due := make(chan chan Result, max(0, width-1))
	group.Go(func() error {
		defer close(due)
		for _, item := range items {
			result := make(chan Result, 1)
			select {
			case due <- result:
			case <-ctx.Done():
				return ctx.Err()
			}
			group.Go(func() error {
				done, err := work(ctx, item)
				if err == nil {
					result <- done
				}
				return err
			})
		}
		return nil
	})
	group.Go(func() error {
		next := 0
		for result := range due {
			select {
			case done := <-result:
				if err := take(items[next], done); err != nil {
					return err
				}
			case <-ctx.Done():
				return ctx.Err()
			}
			next++
		}
		return nil
	})
	err := group.Wait()
	if err != nil {
		return context.Cause(ctx) // the fault itself, and not the cancellation that it caused
	}
	return nil
}
