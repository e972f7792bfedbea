package flow

import (
	"context"
	"errors"
	"time"

	"go.temporal.io/api/enums/v1"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/workflow"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

// batchesPerRun keeps a history short. The caller starts another run for what is left.
const batchesPerRun = 200

// InBatches repeats an activity for as long as it reports that there may be more.
func InBatches(ctx workflow.Context, activityName string, input any) error {
	ctx = WithActivityOptions(ctx)
	for batch, more := 0, true; more && batch < batchesPerRun; batch++ {
		if err := workflow.ExecuteActivity(ctx, activityName, input).Get(ctx, &more); err != nil {
			return err
		}
	}
	return nil
}

// Execute runs a workflow, whose every step can be repeated, to its end.
func Execute(ctx context.Context, temporalClient client.Client, queue, workflowName, id string, input, output any) error {
	run, err := temporalClient.ExecuteWorkflow(ctx, client.StartWorkflowOptions{
		ID: workflowName + "-" + id, TaskQueue: queue,
		// Callers start only what they are not waiting on, so a run that exists is
		// left from a crash. Replacing it saves waiting out its timeouts.
		WorkflowIDConflictPolicy: enums.WORKFLOW_ID_CONFLICT_POLICY_TERMINATE_EXISTING,
	}, workflowName, input)
	if err != nil {
		return err
	}
	return Await(ctx, temporalClient, run, output)
}

const (
	firstLook   = time.Second
	longestLook = 15 * time.Second
	// stuckAfter failures of a workflow task, the server has begun to put it off, in the end by ten minutes at a time.
	stuckAfter = 3
)

// ErrStuck reports a workflow that is best started again.
var ErrStuck = fault.New("workflow_stuck", "a workflow cannot take its next step", "check that the keyring can be reached; the work is started again")

// Await is run.Get, but looks again now and then. The server may drop its notice
// that a workflow has closed, and a single wait would then last 20 seconds.
func Await(ctx context.Context, temporalClient client.Client, run client.WorkflowRun, output any) error {
	for started := time.Now(); ; {
		// Not a deadline: in its last second the server answers each poll at once, and the client polls without a pause.
		look, cancel := context.WithCancel(ctx)
		patience := time.AfterFunc(min(firstLook+time.Since(started)/4, longestLook), cancel)
		err := run.Get(look, output)
		answered := patience.Stop()
		cancel()
		if _, failed := errors.AsType[*temporal.WorkflowExecutionError](err); err == nil || failed || answered || ctx.Err() != nil {
			return err
		}
		look, cancel = context.WithTimeout(ctx, longestLook)
		state, err := temporalClient.DescribeWorkflowExecution(look, run.GetID(), run.GetRunID())
		if cancel(); err != nil {
			return err
		}
		if state.GetPendingWorkflowTask().GetAttempt() > stuckAfter {
			return ErrStuck
		}
	}
}
