package flow

import (
	"cmp"
	"context"
	"errors"
	"time"

	"go.temporal.io/api/serviceerror"
	"go.temporal.io/sdk/activity"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/interceptor"
	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/observe"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

const (
	heartbeatEvery   = 3 * time.Second
	heartbeatTimeout = 20 * time.Second
	longestActivity  = 6 * time.Hour
	longestRetry     = 30 * time.Second
	// drainTime is how long the activities under way have to finish at a stop.
	drainTime = 5 * time.Second
)

// WithActivityOptions retries an activity until it succeeds or a gate stops it.
// A dead worker is noticed by its missing heartbeat.
func WithActivityOptions(ctx workflow.Context) workflow.Context {
	return workflow.WithActivityOptions(ctx, workflow.ActivityOptions{
		StartToCloseTimeout: longestActivity,
		HeartbeatTimeout:    heartbeatTimeout,
		RetryPolicy:         &temporal.RetryPolicy{InitialInterval: time.Second, MaximumInterval: longestRetry},
	})
}

// Serve runs a worker on queue until ctx ends. It waits for Temporal if that is away.
func Serve(ctx context.Context, temporalClient client.Client, queue string, log *safelog.Logger, register func(worker.Registry)) error {
	return ServeAtMost(ctx, temporalClient, queue, 0, log, register)
}

// ServeAtMost is [Serve] for a queue of activities alone, of which it takes so many at once and leaves the rest to other workers.
func ServeAtMost(ctx context.Context, temporalClient client.Client, queue string, activities int, log *safelog.Logger, register func(worker.Registry)) error {
	draining, cut := context.WithCancel(context.WithoutCancel(ctx))
	defer cut()
	for pause := time.Second; ; pause = min(2*pause, longestRetry) {
		failed := make(chan error, 1)
		w := worker.New(temporalClient, queue, worker.Options{
			Interceptors:              []interceptor.WorkerInterceptor{&guard{temporal: temporalClient, log: log}},
			BackgroundActivityContext: draining,
			WorkerStopTimeout:         heartbeatTimeout,
			OnFatalError:              func(err error) { failed <- err },

			MaxConcurrentActivityExecutionSize: activities, DisableWorkflowWorker: activities > 0,
		})
		register(w)
		err := w.Start()
		if err == nil {
			select {
			case <-ctx.Done():
				defer time.AfterFunc(drainTime, cut).Stop()
				w.Stop()
				return nil
			case err = <-failed: // the SDK stops the worker itself
			}
		}
		log.Warn("cannot work for Temporal; check temporal.address and temporal.namespace; will keep trying", safelog.Err(err))
		if !task.Sleep(ctx, pause) {
			return nil
		}
	}
}

// guard surrounds every activity, so that none has to remember any of this.
type guard struct {
	interceptor.WorkerInterceptorBase
	temporal client.Client
	log      *safelog.Logger
}

func (g *guard) InterceptActivity(_ context.Context, next interceptor.ActivityInboundInterceptor) interceptor.ActivityInboundInterceptor {
	return &guardedActivity{interceptor.ActivityInboundInterceptorBase{Next: next}, g}
}

type guardedActivity struct {
	interceptor.ActivityInboundInterceptorBase
	*guard
}

// beat tells Temporal that an activity lives, until ctx ends or Temporal no longer wants it. The SDK's own
// heartbeat ends the activity after one slow call, so a busy machine would begin a long series again and again.
func beat(ctx context.Context, temporalClient client.Client, token []byte) {
	for task.Sleep(ctx, heartbeatEvery) {
		err := temporalClient.RecordActivityHeartbeat(ctx, token)
		if _, gone := errors.AsType[*serviceerror.NotFound](err); gone || temporal.IsCanceledError(err) {
			return
		}
	}
}

func (g *guardedActivity) ExecuteActivity(ctx context.Context, in *interceptor.ExecuteActivityInput) (result any, err error) {
	info := activity.GetInfo(ctx)
	wanted, stop := context.WithCancel(ctx)
	var heart task.Group
	heart.Go(func() error {
		defer stop()
		beat(wanted, g.temporal, info.TaskToken)
		return nil
	})
	stepping, end := observe.Step(wanted, info.ActivityType.Name, rings.ID{})
	err = fault.Catch(func() (err error) {
		result, err = g.Next.ExecuteActivity(stepping, in)
		return err
	})
	end(err)
	wasWanted := wanted.Err() == nil
	stop()
	if err = cmp.Or(err, heart.Wait()); err == nil {
		return result, nil
	}
	if refusal, ok := errors.AsType[*policy.Refusal](err); ok {
		return nil, temporal.NewNonRetryableApplicationError(refusal.Error(), string(refusal.Reason), nil)
	}
	if wasWanted {
		g.log.Warn("a step failed and will be retried", safelog.Err(err))
	}
	return nil, temporal.NewApplicationError(fault.Describe(err), string(fault.CodeOf(err)))
}
