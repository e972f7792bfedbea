package retention

import (
	"context"
	"errors"
	"time"

	"go.temporal.io/sdk/activity"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"

	"github.com/ringfence/ringfence/internal/platform/flow"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
)

const (
	retentionWorkflow = "retention"
	applyActivity     = "apply-retention"

	// The schedule is put back this often, since Temporal's state may be lost.
	checkEvery = time.Hour
	retryPause = 5 * time.Second
	lookupTime = 3 * time.Second
)

// RegisterWorkflow adds the scheduled workflow to a worker.
func (k *Keeper) RegisterWorkflow(registry worker.Registry) {
	registry.RegisterWorkflowWithOptions(applyRules, workflow.RegisterOptions{Name: retentionWorkflow})
	registry.RegisterActivityWithOptions(k.applyOnSchedule, activity.RegisterOptions{Name: applyActivity})
}

func applyRules(ctx workflow.Context) error {
	return workflow.ExecuteActivity(flow.WithActivityOptions(ctx), applyActivity).Get(ctx, nil)
}

func (k *Keeper) applyOnSchedule(ctx context.Context) error {
	report, err := k.Apply(ctx, k.registry().Site.System(), wire.RetentionOrder{})
	for _, flagged := range report.Flagged {
		k.Log.Warn("captures are due for the archive, and stay", safelog.Code("reason", flagged.Reason.Code), safelog.Int("captures", int(flagged.Captures)))
	}
	return err
}

func (k *Keeper) scheduleID() string {
	return retentionWorkflow + "-" + k.registry().Site.Device.String()
}

// Run keeps the schedule in Temporal as the settings have it, until ctx ends.
func (k *Keeper) Run(ctx context.Context, temporalClient client.Client) error {
	k.temporal.Store(&temporalClient)
	for pause, failures := time.Duration(0), 0; task.Sleep(ctx, pause); {
		err := k.putSchedule(ctx, temporalClient.ScheduleClient())
		if pause = checkEvery; err == nil {
			failures = 0
			continue
		}
		// Temporal may still be starting at the first try.
		if pause, failures = min(retryPause<<min(failures, 10), checkEvery), failures+1; failures > 1 && ctx.Err() == nil {
			k.Log.Warn("cannot put the retention schedule in Temporal; will keep trying", safelog.Err(err))
		}
	}
	return nil
}

func (k *Keeper) putSchedule(ctx context.Context, schedules client.ScheduleClient) error {
	spec, err := specOf(k.Rules.Schedule)
	if err != nil {
		return err
	}
	_, err = schedules.Create(ctx, client.ScheduleOptions{
		ID: k.scheduleID(), Spec: spec,
		// A workstation that is off at night makes up one run, and not one for each night.
		CatchupWindow: day,
		Action: &client.ScheduleWorkflowAction{
			ID: k.scheduleID(), Workflow: retentionWorkflow, TaskQueue: wire.WorkstationQueue(k.registry().Site.Device),
		},
	})
	if !errors.Is(err, temporal.ErrScheduleAlreadyRunning) {
		return err
	}
	handle := schedules.GetHandle(ctx, k.scheduleID())
	return handle.Update(ctx, client.ScheduleUpdateOptions{DoUpdate: func(known client.ScheduleUpdateInput) (*client.ScheduleUpdate, error) {
		known.Description.Schedule.Spec = &spec
		return &client.ScheduleUpdate{Schedule: &known.Description.Schedule}, nil
	}})
}

// Shown returns the rules, and when Temporal will next apply them.
func (k *Keeper) Shown(ctx context.Context) wire.Retention {
	rules := k.InForce()
	shown := wire.Retention{LocalDays: rules.LocalDays, Ring2Days: rules.Ring2Days, Archive: rules.Archive, Schedule: rules.Schedule}
	shown.TermDays, shown.MinimumDays, shown.UnclaimedDays = rules.TermDays, rules.MinimumDays, rules.UnclaimedDays
	if connected := k.temporal.Load(); connected != nil {
		ctx, cancel := context.WithTimeout(ctx, lookupTime)
		defer cancel()
		if known, err := (*connected).ScheduleClient().GetHandle(ctx, k.scheduleID()).Describe(ctx); err == nil && len(known.Info.NextActionTimes) > 0 {
			shown.NextRun = known.Info.NextActionTimes[0]
		}
	}
	return shown
}
