package task

import "context"

// InOrder does work for each item, on up to width goroutines, and passes the results to take in the
// items' order. At most width results wait. The first error ends it.
func InOrder[Item, Result any](ctx context.Context, items []Item, width int, work func(context.Context, Item) (Result, error), take func(Item, Result) error) error {
	group, ctx := WithContext(ctx)
	// Each worker has every width-th item, so the results are in order when the workers are asked in turn.
	results := make([]chan Result, min(width, len(items)))
	for worker := range results {
		results[worker] = make(chan Result)
		group.Go(func() error {
			for i := worker; i < len(items); i += len(results) {
				result, err := work(ctx, items[i])
				if err != nil {
					return err
				}
				select {
				case results[worker] <- result:
				case <-ctx.Done():
					return ctx.Err()
				}
			}
			return nil
		})
	}
	group.Go(func() error {
		for i, item := range items {
			select {
			case result := <-results[i%len(results)]:
				if err := take(item, result); err != nil {
					return err
				}
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		return nil
	})
	if group.Wait() != nil {
		return context.Cause(ctx) // the fault itself, and not the cancellation that it caused
	}
	return nil
}
