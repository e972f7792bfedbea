package task_test

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ringfence/ringfence/internal/platform/task"
)

// The clock is simulated.
func TestResultsAreTakenInOrderWithFewWaiting(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var started atomic.Int32
		var taken []int
		failure := errors.New("failed")
		err := task.InOrder(t.Context(), []int{9, 1, 5, 2, 8, 3, -1, 4, 4, 4, 4, 4}, 3, func(_ context.Context, item int) (int, error) {
			started.Add(1)
			if time.Sleep(time.Duration(item)); item < 0 {
				time.Sleep(time.Hour)
				return 0, failure
			}
			return item * 10, nil
		}, func(item, result int) error {
			if taken = append(taken, result); result != item*10 || int(started.Load()) > len(taken)+3 {
				t.Errorf("%d for %d, with %d started", result, item, started.Load())
			}
			return nil
		})
		if !errors.Is(err, failure) || !slices.Equal(taken, []int{90, 10, 50, 20, 80, 30}) {
			t.Errorf("took %v, and ended with %v", taken, err)
		}
	})
}
